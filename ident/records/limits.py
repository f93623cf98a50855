"""The largest record that is read. Each is checked before the memory is spent."""

from ident.errors import InputError

MAX_SAMPLES = 10_000_000
MAX_CHANNELS = 5_000
MAX_VALUES = 40_000_000
MAX_BYTES = 500_000_000
MAX_LINE_BYTES = 20_000_000
MAX_BOXED_CELLS = 10_000_000
"""For workbooks and text with channels in rows, whose cells are all held as objects at once."""


def check_shape(samples: int, columns: int, most_values: int = MAX_VALUES) -> None:
    """Refuse a table that is too large. One of the `columns` is allowed for time."""
    for count, most, what in (
        (samples, MAX_SAMPLES, "rows"),
        (columns - 1, MAX_CHANNELS, "channels"),
        (samples * columns, most_values, "values"),
    ):
        if count > most:
            raise InputError(f"{count:,} {what} are beyond the limit of {most:,}. Split the file.")


def check_bytes(size: int) -> None:
    """Refuse content of more than MAX_BYTES."""
    if size > MAX_BYTES:
        raise InputError(
            f"its unpacked size is beyond the limit of {MAX_BYTES / 1e6:g} MB. Split the file."
        )


def check_values(count: int) -> None:
    """Refuse more than MAX_VALUES in channels whose lengths may differ."""
    if count > MAX_VALUES:
        raise InputError(
            f"{count:,} values are beyond the limit of {MAX_VALUES:,}. Split the file."
        )
