"""Parquet files, and the tables of polars, Arrow and the like, through narwhals."""

import re
from typing import Any

import pandas as pd

from pymc_epl.data.limits import check_table_size
from pymc_epl.data.sources.extras import require
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.sources.isolation import run_isolated
from pymc_epl.data.sources.native.columns import load_parquet
from pymc_epl.data.table import Table

# pandas stores an index without a name as such a column.
_INDEX = re.compile(r"__index_level_\d+__")
# What each library calls the columns of a table that was given no headings.
_UNNAMED = ("{}", "column_{}", "f{}")


def is_columnar(source: object) -> bool:
    marks = ("__arrow_c_stream__", "__narwhals_dataframe__", "collect_schema")
    return any(hasattr(source, mark) for mark in marks) and getattr(source, "ndim", 2) == 2


def read_parquet(content: bytes, source: str) -> Table:
    require("pyarrow", "parquet", "Reading Parquet files")
    require("narwhals", "parquet", "Reading Parquet files")
    return read_columnar(run_isolated(load_parquet, "Parquet file", content, source), source)


def read_columnar(table: Any, source: str | None = None) -> Table:
    """Rows are counted from 0, as these libraries count them."""
    source = source or f"the {type(table).__name__}"
    return read_frame(to_pandas(table, source), source)


def to_pandas(table: Any, source: str) -> pd.DataFrame:
    narwhals = require("narwhals", "frames", "Reading polars and Arrow tables")
    names = getattr(table, "column_names", ())
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{source} repeats the heading {repeated[0]!r}. Rename one of them.")
    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    elif isinstance(frame, narwhals.Series) or not hasattr(table, "__arrow_c_stream__"):
        pass
    elif not isinstance(frame, narwhals.DataFrame):
        require("pyarrow", "parquet", "Reading Arrow streams")
        try:
            frame = narwhals.from_arrow(table, backend="pyarrow")
        except ValueError:
            frame = None
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(f"{source} is not a table. Pass a DataFrame or a path.")
    check_table_size(len(frame), len(frame.columns), source)
    columns = {x: _to_series(frame[x], narwhals) for x in frame.columns if not _INDEX.fullmatch(x)}
    result = pd.DataFrame(columns)
    if any(list(columns) == list(map(x.format, range(len(columns)))) for x in _UNNAMED):
        result.columns = range(len(columns))
    return result


def _to_series(column: Any, narwhals: Any) -> pd.Series:
    if column.dtype.is_float():
        return pd.Series(column.cast(narwhals.Float64).to_numpy())
    if column.dtype.is_integer() and column.dtype not in (narwhals.Int128, narwhals.UInt128):
        # Floats would merge long ids.
        missing = column.is_null().to_numpy()
        values = column.fill_null(0).to_numpy()
        is_masked = missing.any() and values.dtype.kind in "iu"
        return pd.Series(pd.arrays.IntegerArray(values, missing) if is_masked else values)
    if column.dtype == narwhals.Categorical and column.implementation.is_pyarrow():
        return column.to_native().to_pandas()
    return pd.Series(column.to_list(), dtype=object)
