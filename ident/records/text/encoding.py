"""Bytes to text, whichever program saved them."""

import codecs
import re

from ident.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1250", "cp1253", "cp1252"]
_BLOCK = 1 << 22
_STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """`data` as text with \\n line ends and no byte-order mark.

    Without `encoding`, it is UTF-8, UTF-16, UTF-32 or the likeliest legacy code page.
    """
    return to_utf8(data, encoding)[0].decode()


def stream_encoding(head: bytes, encoding: str | None = None) -> str:
    """The encoding of a stream, judged from its first bytes."""
    if encoding:
        _recoded(b"", encoding, "strict")
    whole_lines = head[: head.rfind(b"\n") + 1]
    return (
        encoding or _wide_encoding(head) or ("utf-8" if _is_utf8(whole_lines) else _code_page(head))
    )


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, list[str]]:
    """`data` as UTF-8 with \\n line ends, and a warning if its code page had to be guessed."""
    warnings = []
    encoding = encoding or _wide_encoding(data)
    if encoding:
        data = _recoded(data, encoding, "strict")
    elif not data.isascii() and not _is_utf8(data):
        encoding = _code_page(data)
        data = _recoded(data, encoding, "surrogateescape")
        how = "UTF-8 with stray cp1252 bytes" if encoding == "utf-8" else encoding
        warnings.append(f"The text is not UTF-8 and was read as {how}; --encoding sets another.")
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, warnings


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.35 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _recoded(data: bytes, encoding: str, errors: str) -> bytes:
    try:
        b"a".decode(encoding, "ignore")  # refuses codecs that are not for text
        blocks = (data[start : start + _BLOCK] for start in range(0, len(data), _BLOCK))
        texts = codecs.iterdecode(blocks, encoding, errors)
        return b"".join(text.translate(_STRAY).encode() for text in texts)
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding.") from None
    except UnicodeError:
        raise InputError(f"the text is not valid {encoding}. Give its --encoding.") from None


def _code_page(data: bytes) -> str:
    """Western text has lone accents among ASCII letters; other scripts come in runs."""
    lines = dict.fromkeys(line for line in data[: 1 << 18].splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:20_000]
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(letter > "\x7f" for letter in as_utf8) >= 2 * broken and broken <= 3:
        return "utf-8"
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}|\xa1[\xe3\xe6]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best and best.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(best)):
        return "gb18030"  # Chinese read as Korean shows as Hangul strewn with Hanja
    return best.encoding if best else "cp1252"
