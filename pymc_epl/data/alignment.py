"""Labelled tables that are given in place of arrays."""

from typing import Any

import numpy as np

from pymc_epl.data.cells import quote


def names_of(table: Any) -> list[str] | None:
    """The columns' names in a pandas, polars or Arrow table, or the labels of one pandas row."""
    # An Arrow table's ``columns`` are its contents.
    for attribute in ("column_names", "columns", "index"):
        names = getattr(table, attribute, None)
        if names is not None and not callable(names):
            return list(map(str, names))
    return None


def refuse_reordered(items: list[Any], headings: list[str] | None) -> None:
    names = list(map(str, items))
    if (
        headings
        and names != headings
        and sorted(names) == sorted(headings)
        and not _numbered(headings)
    ):
        raise ValueError(
            f"items is {quote(names)}, but the columns are {quote(headings)}, so each item would "
            "get another's ranks. Leave out items, or put the columns in its order."
        )


def align(available: Any, items: Any, data: Any) -> Any:
    """A labelled mask as an array, in the order of the items and of the data's rows."""
    names = names_of(available)
    if names is None:
        return available
    if hasattr(available, "reindex") and available.ndim == 2 and hasattr(data, "reindex"):
        rows, wanted = available.index, data.index
        if rows.is_unique and len(rows) == len(wanted) and set(rows) == set(wanted):
            available = available.reindex(wanted)
    mask = np.asarray(available)
    labels = [] if items is None else list(map(str, items))
    if (
        names == labels
        or not set(names) & set(labels)
        or (_numbered(names) and set(names) != set(labels))
    ):
        return mask
    if sorted(names) != sorted(labels):
        raise ValueError(
            f"available has the columns {quote(names)}, but the items are {quote(labels)}. "
            "Give it one column for each item, under the item's name."
        )
    return mask[..., [names.index(label) for label in labels]]


def _numbered(names: list[str]) -> bool:
    """Whether these are pandas' default labels."""
    return names == list(map(str, range(len(names))))
