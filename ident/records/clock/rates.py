"""The sampling rate behind a step that a header has rounded."""

import math
from decimal import Decimal

from ident.errors import InputError

_USUAL = sorted(
    {odd * 2**a * 5**b for odd in (1, 3, 441) for a in range(25) for b in range(10)}
    | {51200 / divisor for divisor in range(1, 32)}
)
"""Rates that converters run at: binary, decimal, mains and audio, and National Instruments' own."""


def rate_of_step(step: str, unit_s: float = 1.0) -> tuple[float, list[str]]:
    """The rate in Hz for a step as it is written, and a warning if its digits leave real doubt.

    0.000391 s stands for any rate from 2554 to 2561 Hz, of which only 2560 Hz is a usual one. A
    step of one or two digits, or one that fits no usual rate, is taken to be exact.
    """
    written = Decimal(step)
    seconds = float(written) * unit_s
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
