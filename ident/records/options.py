"""The choices that settle how a source is read."""

import math
from dataclasses import dataclass
from datetime import datetime
from numbers import Real

from ident.errors import InputError
from ident.records.names import Channels
from ident.records.vocabulary import seconds_in

Moment = float | str | datetime | None
"""Seconds, a stamp or a time of day; None for the record's own end."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_record`, which documents them."""

    time: Channels | None = None
    rate_hz: float | None = None
    time_unit: str | None = None
    channels: Channels | None = None
    start: Moment = None
    stop: Moment = None
    clean: bool = True
    detrend: bool = False
    day_first: bool | None = None
    timezone: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_rows: int | None = None
    channels_in: str | None = None
    sheet: str | int | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        rate = self.rate_hz
        if rate is not None and not (isinstance(rate, Real) and 1e-30 < float(rate) < math.inf):
            raise InputError(f"--rate must be a positive number of Hz, not {rate!r}.")
        if rate is not None and self.time is not None:
            raise InputError("Give --time or --rate, not both.")
        if self.time_unit is not None and seconds_in(self.time_unit) is None:
            raise InputError(
                f"--time-unit must be ns, us, ms, s, min, h or d, not {self.time_unit!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.channels_in not in (None, "rows", "columns"):
            raise InputError(f"--channels-in must be rows or columns, not {self.channels_in!r}.")
        if self.header_rows is not None and self.header_rows < 0:
            raise InputError("--header-rows cannot be negative.")
        mark = self.separator
        if mark not in (None, "tab", "space") and (len(str(mark)) != 1 or str(mark) in '"\r\n'):
            raise InputError(f"--separator must be one character, tab or space, not {mark!r}.")
