"""Blanking instrument faults, unwrapping angles and removing trends. Start at `repairs`.

`faults` holds the tests on one channel, `blows` tells a real blow from a false reading, and
`angles` finds and undoes wraps. For `ident modes`, `drift` prepares unwrapped angles and
`collapse` leaves out a dead end.
"""

from ident.records.cleaning.repairs import clean_in_place, trends

__all__ = ["clean_in_place", "trends"]
