"""Load SPSS, Stata and Parquet files, after checking what their metadata promise."""

import io
from typing import Any

from pymc_epl.data.limits import MAX_CELLS, check_table_size
from pymc_epl.data.sources.native.process import allow
from pymc_epl.data.sources.packing import check_unpacked

_BYTES_PER_CELL = 80
# How many cells a byte of a .zsav file is trusted to hold. In the others a cell takes a byte.
_ZSAV_CELLS_PER_BYTE = 20
_ZSAV_ALWAYS_TRUSTED = 10_000_000


def load_labelled(
    content: bytes, source: str, kind: str, encoding: str | None
) -> tuple[dict[str, Any], dict[str, str | None], dict[str, dict[Any, str]]]:
    """Each variable's values, label and value labels. Declared missing values are left blank."""
    import numpy as np
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    settings = {"output_format": "dict"} | ({} if kind == "por" else {"encoding": encoding})
    _, meta = read(io.BytesIO(content), metadataonly=True, **settings)
    n_rows, n_columns = meta.number_rows or 0, max(meta.number_columns or 0, 1)
    check_table_size(n_rows, n_columns, source)
    n_cells = len(content)
    if content.startswith(b"$FL3"):
        n_cells = max(_ZSAV_ALWAYS_TRUSTED * (n_rows > 0), _ZSAV_CELLS_PER_BYTE * n_cells)
    elif n_rows * n_columns > n_cells:
        raise EOFError(f"it declares {n_rows:,} rows, which its {len(content):,} bytes cannot hold")
    allow(4 * len(content) + _BYTES_PER_CELL * min(n_cells, MAX_CELLS))
    # A file need not say how many rows it has.
    columns, meta = read(io.BytesIO(content), row_limit=MAX_CELLS // n_columns + 1, **settings)
    n_read = max(map(len, columns.values()), default=0)
    check_table_size(n_read, n_columns, source)
    if n_read < n_rows:
        raise EOFError(f"it declares {n_rows:,} rows but holds {n_read:,}")
    for name, values in columns.items():
        is_numeric = all(value is None or type(value) in (int, float) for value in values)
        columns[name] = np.array(values, dtype=float if is_numeric else object)
    return columns, meta.column_names_to_labels, meta.variable_value_labels


def load_parquet(content: bytes, source: str) -> tuple[Any, set[str]]:
    """An Arrow table, and its columns that were not saved as categories.

    Their text is dictionary-coded too, so that a long repeated cell is held once.
    """
    import pyarrow as pa
    from pyarrow import parquet

    meta = parquet.read_metadata(pa.BufferReader(content))
    groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
    n_rows = max(meta.num_rows, sum(group.num_rows for group in groups))
    check_table_size(n_rows, meta.num_columns, source)
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    n_values = sum(chunk.num_values for chunk in chunks)
    if n_values > MAX_CELLS:
        raise ValueError(
            f"{source} has {n_values:,} values in its cells, and the limit is {MAX_CELLS:,}. "
            "Keep fewer rows or columns."
        )
    n_bytes = sum(chunk.total_uncompressed_size for chunk in chunks)
    check_unpacked(n_bytes, len(content), source)
    allow(4 * (len(content) + n_bytes) + _BYTES_PER_CELL * n_values)
    leaves = [meta.schema.column(index) for index in range(meta.num_columns)]
    texts = [x.path for x in leaves if x.physical_type == "BYTE_ARRAY" and x.path == x.name]
    saved = parquet.read_schema(pa.BufferReader(content))
    plain = {field.name for field in saved if not pa.types.is_dictionary(field.type)}
    file = parquet.ParquetFile(
        pa.BufferReader(content), read_dictionary=texts, page_checksum_verification=True
    )
    table = file.read(use_threads=False)
    table.validate(full=True)
    for column in table.columns:
        if pa.types.is_nested(column.type) and "dictionary" in str(column.type):
            column.to_pylist()  # Text that recurs in lists is copied: find out here if it fits.
    if table.num_rows != n_rows:
        raise EOFError(f"it declares {n_rows:,} rows but holds {table.num_rows:,}")
    return table, plain
