"""Values that vary by item, by ranker or by both, held for each row of `Rankings.to_frame`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.declared import categories_of, index_of, with_categories

RESERVED = ("ranking", "ranker", "item", "rank", "weight")
_KEYS = RESERVED[:3]


def check_names(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in RESERVED:
            raise ValueError(
                f"A covariate cannot be called {name!r}, which is a column of to_frame() already. "
                "Rename it."
            )
        if name in seen:
            raise ValueError(f"There are two covariates called {name!r}. Rename one or drop it.")
        seen.add(name)


def _from_columnar(table: Any, what: str) -> pd.DataFrame:
    if not (hasattr(table, "to_pydict") or hasattr(table, "to_dicts")):
        raise TypeError(f"{what} is a {type(table).__name__}. Give a DataFrame.")
    frame = pd.DataFrame(table.to_pydict() if hasattr(table, "to_pydict") else table.to_dicts())
    for name in frame:
        if (values := categories_of(table, name)) is not None:
            frame[name] = values
    index = index_of(table, what)
    return frame if index is None else frame.set_axis(index)


def as_frame(table: Any, what: str) -> pd.DataFrame:
    """A pandas table in which named index levels are columns."""
    if isinstance(table, pd.Series):
        table = table.to_frame()
    elif isinstance(table, dict):
        table = pd.DataFrame(table)
    elif not isinstance(table, pd.DataFrame):
        table = _from_columnar(table, what)
    levels = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(levels) if levels else table).rename(columns=str)


def as_labels(values: Any) -> NDArray[np.object_]:
    """Text by which 1, 1.0 and "1" match. A missing value is empty."""
    codes, distinct = pd.factorize(pd.Series(values))
    return np.array([*map(cells.clean, distinct.tolist()), ""], dtype=object)[codes]


def is_missing(values: pd.Series) -> NDArray[np.bool_]:
    if values.dtype.kind in "biuf":
        return ~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan))
    return as_labels(values) == ""


def plain(values: pd.Series) -> Any:
    """Values of which none is missing, in a NumPy array unless they are categories."""
    values = with_categories(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array.copy()
    if values.dtype.kind in "biuf":
        return np.array(values, dtype={"b": bool, "f": float}.get(values.dtype.kind, np.int64))
    return np.array(values.infer_objects())


def is_constant_within(values: NDArray[Any], groups: NDArray[Any]) -> bool:
    chosen = np.zeros(groups.max(initial=0) + 1, dtype=np.intp)
    chosen[groups] = np.arange(len(groups))
    return bool((values == values[chosen[groups]]).all())


def _described(keys: pd.MultiIndex, row: int) -> str:
    return " and ".join(f"{name} {key!r}" for name, key in zip(keys.names, keys[row], strict=True))


def joined(frame: pd.DataFrame, given: Any) -> dict[str, Any]:
    """The columns of the user's table, for each row of `frame`."""
    table = as_frame(given, "The table of covariates")
    keys = [name for name in _KEYS if name in table]
    names = [name for name in table if name not in keys]
    if not keys or not names:
        raise ValueError(
            f"The table of covariates has the columns [{cells.quote(table.columns)}]. It needs a "
            "key, which is a column or index called 'item' or 'ranker' or both, and some values."
        )
    check_names([*(name for name in frame if name not in RESERVED), *names])
    own, theirs = (
        pd.MultiIndex.from_arrays([as_labels(each[key]) for key in keys], names=keys)
        for each in (frame, table)
    )
    if theirs.has_duplicates:
        raise ValueError(
            f"The table of covariates has {_described(theirs, theirs.duplicated().argmax())} more "
            "than once. Give one row for each, or key the table by 'ranker' and 'item' together."
        )
    rows = theirs.get_indexer(own)
    if (unmatched := rows < 0).any():
        spare = np.setdiff1d(np.arange(len(table)), rows)
        hint = f" Its {_described(theirs, spare[0])} matches no ranking." if len(spare) else ""
        raise ValueError(
            f"The table of covariates has no row for {_described(own, unmatched.argmax())} (keys "
            f"without one: {own[unmatched].nunique():,}).{hint} Add the row, or correct the key."
        )
    for name in names:
        if (missing := is_missing(table[name])[rows]).any():
            row = rows[missing.argmax()]
            raise ValueError(
                f"The covariate {name!r} holds {table[name].iloc[row]} for "
                f"{_described(theirs, row)}. Fill in the missing value, or leave the column out."
            )
    return {name: plain(table[name].iloc[rows]) for name in names}
