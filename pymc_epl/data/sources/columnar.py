"""Parquet files, and the tables of polars, Arrow and the like, through narwhals."""

import re
from typing import Any

import pandas as pd

from pymc_epl.data import cells
from pymc_epl.data.declared import categories_of, index_of
from pymc_epl.data.limits import check_table_size
from pymc_epl.data.sources.extras import require
from pymc_epl.data.sources.frame import read_frame
from pymc_epl.data.sources.isolation import run_isolated
from pymc_epl.data.sources.native.columns import load_parquet
from pymc_epl.data.table import Column, Table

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
    loaded, texts = run_isolated(load_parquet, "Parquet file", content, source)
    table = read_columnar(loaded, source)
    names = [name for name in loaded.column_names if not _INDEX.fullmatch(name)]
    for name, column in zip(names, table.columns, strict=False):
        if name in texts:
            column.levels = ()
    return table


def read_columnar(table: Any, source: str | None = None) -> Table:
    """Rows are counted from 0, as these libraries count them, unless pandas labelled them."""
    source = source or f"the {type(table).__name__}"
    frame = _to_pandas(table, source)
    result, name = read_frame(frame, source), frame.index.name
    if name is not None and frame.index.dtype.kind in "iu":
        if name not in frame:
            ids = result.columns[0].values.index.to_series()
            result.columns.append(Column(ids, len(result.columns), cells.clean(name)))
        position = frame.columns.get_loc(name) if name in frame else -1
        result.columns[position].is_index = True
    return result


def _to_pandas(table: Any, source: str) -> pd.DataFrame:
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
    columns = {x: _to_series(frame, x, narwhals) for x in frame.columns if not _INDEX.fullmatch(x)}
    result = pd.DataFrame(columns)
    if any(list(columns) == list(map(x.format, range(len(columns)))) for x in _UNNAMED):
        result.columns = range(len(columns))
    index = index_of(frame.to_native(), source)
    if index is not None and index.dtype.kind in "iuO" and not _may_repeat(index):
        if not _INDEX.fullmatch(index.name):
            result.index = index
        elif index.dtype.kind == "O":
            result.index = index.rename(None)
    return result


def _may_repeat(index: pd.Index) -> bool:
    """Whether it cannot name the rows. Lists cannot even be compared."""
    return pd.api.types.infer_dtype(index).startswith("mixed") or not index.is_unique


def _to_series(frame: Any, name: str, narwhals: Any) -> pd.Series:
    column = frame[name]
    if column.dtype.is_float():
        return pd.Series(column.cast(narwhals.Float64).to_numpy())
    if column.dtype.is_integer() and column.dtype not in (narwhals.Int128, narwhals.UInt128):
        # Floats would merge long ids.
        missing = column.is_null().to_numpy()
        values = column.fill_null(0).to_numpy()
        is_masked = missing.any() and values.dtype.kind in "iu"
        return pd.Series(pd.arrays.IntegerArray(values, missing) if is_masked else values)
    values = categories_of(frame.to_native(), name)
    return pd.Series(column.to_list(), dtype=object) if values is None else values
