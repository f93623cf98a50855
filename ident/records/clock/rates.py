"""Sampling rates as files state them: under many names, in many units, or as a rounded step."""

import math
import re
from decimal import Decimal, InvalidOperation

from ident.errors import InputError
from ident.records.vocabulary import name_and_unit, seconds_in

_USUAL = sorted(
    {odd * 2**a * 5**b for odd in (1, 3, 441) for a in range(25) for b in range(10)}
    | {51200 / divisor for divisor in range(1, 32)}
)
"""Rates that converters run at: binary, decimal, mains and audio, and National Instruments' own."""

RATE_NAME = (
    r"(?:sampl(?:e|ing)|scan|acquisition|update|frame|logging|output[ _]data|data)"
    r"[ _]?(?:rate|freq(?:uency)?)"
    r"|samples[ _]per[ _]sec(?:ond)?|abtast(?:rate|frequenz)|messrate|f_?s|odr|sps"
)
STEP_NAME = (
    r"(?:sampl(?:e|ing)|scan|log(?:ging)?|recording)[ _]?(?:interval|period)|sampl(?:e|ing)_?time"
    r"|time[ _]?(?:step|interval|increment)|(?:delta|Δ)[ _]?[xt]|[xt][ _]?inc(?:r|rement)?|dt"
    r"|hresolution|tinterval|abtastintervall"
)
BARE_RATE_NAME, BARE_STEP_NAME = r"rate|sr", r"ts|increment|interval"
"""These mean the sampling only where they stand alone, unlike in "heart rate"."""

_HERTZ = re.compile(r"([kKmMG]?)(?i:hz|sa?/s(?:ec)?|sps|samples/s(?:ec(?:ond)?)?|1/s|hertz)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6, "G": 1e9}


def hertz_in(unit: str) -> float | None:
    """The size of a unit of rate such as kHz or MSa/s, or None if `unit` is not one."""
    return _PREFIXES[match[1]] if (match := _HERTZ.fullmatch(unit)) else None


def stated_rate(name: str, value: str) -> float | None:
    """The rate in Hz that a variable such as fs, dt or sample_period_ms states; else None."""
    stem, unit = name_and_unit(name)
    if not unit and (ending := re.fullmatch(r"(.+?)_?((?i:k?hz))|(.+)_([mun]?s)", stem)):
        stem, unit = ending[1] or ending[3], ending[2] or ending[4]
    if re.fullmatch(rf"(?:\w+_)?(?:{RATE_NAME})|{BARE_RATE_NAME}", stem, re.IGNORECASE):
        return float(value) * (hertz_in(unit) or 1)
    if re.fullmatch(rf"{STEP_NAME}|ts", stem, re.IGNORECASE):
        return rate_of_step(value, seconds_in(unit) or 1)[0]
    return None


def rate_of_step(step: str, unit_s: float = 1.0) -> tuple[float, list[str]]:
    """The rate in Hz for a step as it is written, and a warning if its digits leave real doubt.

    0.000391 s stands for any rate from 2554 to 2561 Hz, of which only 2560 Hz is a usual one. A
    step of one or two digits, or one that fits no usual rate, is taken to be exact.
    """
    try:
        written = Decimal(step)
        seconds = float(written) * unit_s
    except (InvalidOperation, ValueError):
        raise InputError(f"its time step, {step[:40]!r}, is not a number.") from None
    if not 1e-30 < seconds < 1e30:
        raise InputError(f"its time step, {step}, is not a possible one.")
    plain = float(f"{1 / seconds:.14g}")
    if len(written.normalize().as_tuple().digits) < 3 or plain in _USUAL:
        return plain, []
    doubt = max(0.5 * 10.0 ** int(written.as_tuple().exponent) / float(written), 1e-7)
    usual = min(_USUAL, key=lambda rate: abs(math.log(rate / plain)))
    rate = float(usual) if abs(usual * seconds - 1) <= 1.01 * doubt * usual * seconds else plain
    note = (
        f"The step {step} fixes the rate only to {doubt:.2%}: took {rate:.8g} Hz; "
        "--rate gives another."
    )
    return rate, [note] * (doubt > 1e-4 and (rate != plain or seconds < 0.01))
