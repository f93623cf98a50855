"""Records, and the one path that reads them from files, arrays and data frames."""

from ident.records.channels import informative_channels
from ident.records.read import read_record
from ident.records.record import Record
from ident.records.rows import RowReader

__all__ = ["Record", "RowReader", "informative_channels", "read_record"]
