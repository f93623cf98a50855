"""Records, and the one path that reads them from files, arrays and data frames.

Start at `read.read_record`, which takes a source through these steps:

1. Source to `table.Table`: `sources` unpacks it, and hands it to one of `formats`, to `text` if it
   is delimited text, or to `tabulate` if it is already in memory. `tabulate` also widens
   long tables.
2. Which columns are time and which are channels: `roles`.
3. Time in seconds, in order, on its grid and within the window: `clock`.
4. Faults and warnings: `cleaning` and `channels`.

`streams` and `rows` take single rows of text through the first three. `pmu` turns a record of PMU
readings into frequencies and phase differences.
"""

from ident.records.channels import informative_channels
from ident.records.read import read_record
from ident.records.record import Record
from ident.records.rows import RowReader

__all__ = ["Record", "RowReader", "informative_channels", "read_record"]
