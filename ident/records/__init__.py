"""Records, and the one path that reads them from files, arrays and data frames.

`read.read_record` takes a source through these steps, and `streams` takes single rows of text
through the first three:

1. Source to `table.Table`: `sources` tells the format, and calls `delimited`, `workbooks`,
   `array_files`, `comtrade_files` or `in_memory`. Text becomes cells in `encoding` and `dialect`,
   and cells become columns in `layout`, with `header`, `profile` and `numerals`.
2. Which columns are time and which are channels: `roles`, with `time_columns`.
3. Time in seconds: `clock`, with `stamps`, `stamp_shapes` and `clock_changes`.
4. Rows in order, on their grid and within the window: `ordering`, `grid` and `window`.
5. Faults and warnings: `cleaning`, with `faults`, and `channels`.
"""

from ident.records.channels import informative_channels
from ident.records.read import read_record
from ident.records.record import Record
from ident.records.rows import RowReader

__all__ = ["Record", "RowReader", "informative_channels", "read_record"]
