"""The words that headers use for time and for units."""

import math
import re
import unicodedata

from ident.text import printable

_SECONDS = {
    1e-9: "ns nsec nanosecond nanoseconds",
    1e-6: "us µs μs usec micros microsecond microseconds",
    1e-3: "ms msec msecs millis millitm millisec millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden seg с 秒",  # noqa: RUF001
    60.0: "min mins minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden",
    86400.0: "d day days tage jd mjd bjd bkjd",
    604800.0: "week weeks",
    31557600.0: "yr year years",
}
_TIME_UNITS = {word: seconds for seconds, words in _SECONDS.items() for word in words.split()}
_TURNS = {r"°|deg(rees?)?|grad": 360.0, r"rad(ians?)?": 2 * math.pi}  # Grad: German for degree
_TIME_WORD = re.compile(
    r"t|ts|times?|timestamps?|stamp|datetime|date|datum|elapsed|epoch|unix|unixtime|utc|soc|uptime"
    r"|zeit|zeitstempel|uhrzeit|temps|heure|tiempo|fecha|hora|tempo|tijd|tid|czas|время|时间|時間|時刻"
)
_TAG = re.compile(
    r"(pi|data|measuring|opc)?(tag|sensor|chan(nel)?|ch|signal|var(iable)?|point|item|metric|field"
    r"|measurement|param(eter)?|series|device|node|station|site|pmu|terminal|asset|entity|source"
    r"|topic|attribute|quantity|axis|kanal|messstelle|historian)?(id|name|no|nr|num(ber)?|index|key"
    r"|code|path|label|type)?(?<=..)"
)
_UNIT = re.compile(
    r"[-%°1]|°.|deg(rees?|c|f)?|rad|p\.?u\.?|rpm|db|psi|ppm|volts?|amps?|counts?|ts|rn|\w{1,4}/[\w^/²]{1,5}"
    r"|[nµμumckg]?(hz|v|a|w|va|var|wh|g|m|n|nm|pa|bar|k|c|l|j|ε|strain|ohm)",
    re.IGNORECASE,
)


def tidy(text: str) -> str:
    """A header cell with plain spaces and brackets, and no control codes."""
    text = re.sub(r"\x1b\[[0-9;]*m|[\ufeff\u200b]", "", unicodedata.normalize("NFC", text))
    text = re.sub(r"[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
    return " ".join(printable(text).split())


def name_and_unit(cell: str) -> tuple[str, str]:
    """Split "speed [m/s]" or "speed (m/s)". An index, as in x[0] or x(1), stays in the name."""
    text = tidy(cell)
    match = re.fullmatch(r"(.*?) ?(?:\[([^\[\]]*)\]|\(([^()]*)\))", text[:300])
    if not match or len(text) > 300:
        return text, ""
    unit = (match[2] or match[3] or "").strip()
    return (text, "") if re.fullmatch(r"[\d, ]+", unit) else (match[1], unit)


def words(name: str) -> list[str]:
    """The lower-case words of a name in snake, camel or plain case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if `unit` is not one."""
    return _TIME_UNITS.get(unit.strip(" .").lower())


def full_turn(unit: str) -> float | None:
    """360 for degrees and 2 pi for radians; None if `unit` is not one of angle."""
    return next((turn for form, turn in _TURNS.items() if re.fullmatch(form, unit.lower())), None)


def mentions_frequency(label: str) -> bool:
    """Whether a word of `label` is f, Hz or frequency."""
    return any(re.fullmatch(r"f|hz|freq\w*", word) for word in words(label))


def unit_of_time(name: str, unit: str) -> float | None:
    """The unit that a time column states, in brackets or in its name (time_ms)."""
    return next(filter(None, map(seconds_in, words(unit) + words(name)[::-1])), None)


def mentions_time(name: str) -> bool:
    """Whether any word of `name` means time, as in "GPS time"."""
    return any(_TIME_WORD.fullmatch(word) for word in words(name))


def names_time(name: str) -> bool:
    """Whether `name` says time and nothing else, as "Time", "t_ms" and "elapsed seconds" do."""
    others = [word for word in words(name) if not _TIME_WORD.fullmatch(word)]
    plain = all(
        word in ("in", "since", "start", "domain", "axis", "vector", "vec", "array")
        or seconds_in(word)
        for word in others
    )
    return (mentions_time(name) and plain) or name == "X_Value"  # as LabVIEW calls it


def is_unit(cell: str) -> bool:
    """Whether a header cell is a known unit, or anything in brackets."""
    bracketed = cell[:1] in ("[", "(") and cell[-1:] in ("]", ")")
    return bool(bracketed or seconds_in(cell) or _UNIT.fullmatch(cell))


def names_tag(name: str) -> bool:
    """Whether `name` is that of a column which says what channel a row belongs to."""
    return bool(name and _TAG.fullmatch("".join(words(name))))
