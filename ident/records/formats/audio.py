"""Sound files without loss: WAV, RF64, Wave64, AIFF and FLAC."""

import re
from datetime import datetime

from ident.errors import InputError
from ident.records.formats.file import File, on_disk
from ident.records.limits import check_shape
from ident.records.options import Options
from ident.records.table import Column, Table

_OPEN_ENDED = (0, 0x7FFFFFFF, 0xFFFFFFFF)
"""The sizes that a recorder writes while it does not know the length."""
_UNSTATED = 2**63 - 1
"""The library's count of samples for a FLAC file that gives none."""


def recognise(file: File) -> bool:
    wrapped = bool(re.match(rb"(RIF[FX]|RF64)....WAVE|FORM....AIF[FC]", file.data, re.DOTALL))
    return wrapped or file.data.startswith((b"fLaC", b"riff\x2e\x91\xcf\x11"))


def read(file: File, options: Options) -> Table:
    """Whole-number samples are scaled so that full scale is 1. The file holds no calibration."""
    import soundfile

    try:
        with on_disk(file.data) as path, soundfile.SoundFile(path) as sound:
            if _is_cut_off(sound.extra_info):
                raise InputError("it is cut off: its header lists more samples than it holds.")
            if sound.frames == _UNSTATED:
                raise InputError(
                    "its header states no length, as when it was written to a pipe. Encode it "
                    "again, straight to a file."
                )
            check_shape(sound.frames, sound.channels + 1)
            values = sound.read(always_2d=True)
    except soundfile.LibsndfileError as error:
        raise InputError(f"it is not a readable sound file ({error.error_string})") from None
    if len(values) < sound.frames:
        raise InputError(f"it is cut off after {len(values):,} of {sound.frames:,} samples.")
    columns = [Column(f"ch{i}", "", cells) for i, cells in enumerate(values.T)]
    table = Table(columns, rate_hz=float(sound.samplerate), origin=_origin(file.data))
    if not sound.subtype.startswith(("PCM", "FLOAT", "DOUBLE")):
        table.warnings.append(f"The samples were stored with loss, as {sound.subtype_info}.")
    return table


def _is_cut_off(log: str) -> bool:
    """The library reads whatever is there, and only logs a size that the file falls short of."""
    sizes = re.findall(r"(?:data|SSND|riff|Riff size) : (\d+) \(should be (\d+)", log)
    return any(int(said) > int(held) + 1 and int(said) not in _OPEN_ENDED for said, held in sizes)


def _origin(data: bytes) -> str | None:
    """The date and time in the bext chunk of a Broadcast WAV file."""
    pattern = rb"bext.{324}(\d{4}).(\d\d).(\d\d)(\d\d).(\d\d).(\d\d)"
    if not (found := re.search(pattern, data[:8192], re.DOTALL)):
        return None
    try:
        return datetime.strptime(b"".join(found.groups()).decode(), "%Y%m%d%H%M%S").isoformat()
    except ValueError:
        return None
