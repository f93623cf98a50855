"""Parquet files."""

import io

from ident.records.formats.file import File
from ident.records.limits import check_bytes, check_shape
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.frames import frame_table


def recognise(file: File) -> bool:
    return file.data.startswith(b"PAR1\x15")


def read(file: File, options: Options) -> Table:
    """A Parquet file, read as the data frame that it was saved from."""
    import pyarrow.parquet as pq

    stored = pq.ParquetFile(io.BytesIO(file.data))
    about = stored.metadata
    check_shape(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
    return frame_table(stored.read(use_threads=False).to_pandas(use_threads=False), options)
