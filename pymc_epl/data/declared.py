"""What an Arrow or polars table declares beside its cells: the order of levels, and an index."""

import json
import warnings
from typing import Any

import pandas as pd

# polars writes an Enum's levels here, each after its length in bytes and a semicolon.
_ENUM_KEYS = (b"_PL_ENUM_VALUES2", b"_PL_ENUM_VALUES")


def with_categories(values: pd.Series) -> pd.Series:
    """The column, as a pandas categorical if Arrow holds it as one."""
    if not hasattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered"):
        return values
    return values.array.__arrow_array__().to_pandas().set_axis(values.index)


def categories_of(table: Any, name: str) -> pd.Series | None:
    """A column as a pandas categorical, if it is one of Arrow's or an Enum of polars."""
    if not hasattr(table, "column_names"):
        kind = getattr(table[name], "dtype", None)
        if type(kind).__name__ != "Enum":
            return None
        levels = pd.CategoricalDtype(list(kind.categories), ordered=True)  # type: ignore[union-attr]
        return pd.Series(table[name].to_list(), dtype=levels)
    field = table.schema.field(name)
    if not hasattr(field.type, "ordered"):
        return None
    values, notes = table[name].to_pandas(), field.metadata or {}
    if any(key.startswith(b"_PL_CATEGORICAL") for key in notes):
        return values.cat.reorder_categories(values.cat.categories.sort_values())
    listed = next((_enum_levels(notes[key]) for key in _ENUM_KEYS if key in notes), [])
    if listed and set(values.cat.categories) <= set(listed):
        return values.cat.set_categories(listed, ordered=True)
    return values


def _enum_levels(text: bytes) -> list[str]:
    levels, start = [], 0
    while (end := text.find(b";", start)) > 0 and (size := text[start:end]).isdigit():
        start = end + 1 + int(size)
        levels.append(text[end + 1 : start].decode(errors="replace"))
    return list(dict.fromkeys(levels))


def index_of(table: Any, source: str) -> pd.Index | None:
    """The index of the pandas frame that an Arrow table was made of, if it had one level.

    Consecutive numbers are stored in no column, but only as their ends.
    """
    try:
        [stored] = json.loads(table.schema.metadata[b"pandas"])["index_columns"]
        if isinstance(stored, str):
            return pd.Index(table[stored].to_pandas(), name=stored)
        index = pd.RangeIndex(stored["start"], stored["stop"], stored["step"], name=stored["name"])
        n_ids = len(index)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        return None
    if index.name is None or str(index.name) in table.column_names:
        return None
    if n_ids != len(table):
        warnings.warn(
            f"{source} has {len(table):,} rows, but its index {index.name!r} was saved for "
            f"{n_ids:,}, so it is lost. Call reset_index() before saving or converting the frame.",
            stacklevel=2,
        )
        return None
    return index.rename(str(index.name))
