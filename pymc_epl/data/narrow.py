"""Ballots with a column for each item that they list, where one for every item is wasteful."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.core.ragged import MANY_ITEMS
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.limits import MAX_CELLS, MAX_PLACES, check_size

_MANY_CELLS = 5_000_000


def is_sparse(n_rankings: float, n_items: int, width: int, unranked: str | None) -> bool:
    """Whether to go without a column for every item, as those not listed were not seen."""
    n_cells = n_rankings * n_items
    if unranked is None:  # Only so that the reader gets as far as asking.
        return width < n_items - 1 and (n_items > MAX_PLACES or n_cells > MAX_CELLS)
    is_large = n_items > MANY_ITEMS or n_cells > _MANY_CELLS
    return unranked == "unseen" and is_large and width < n_items


def own_columns(
    rows: NDArray[Any], items: NDArray[Any], n_rankings: int, n_items: int, source: str
) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The column of each entry, and `Ballots.codes`. A ballot's repeats share one column."""
    keys, which = np.unique(rows.astype(np.int64) * n_items + items, return_inverse=True)
    owners = keys // n_items
    lengths = np.bincount(owners, minlength=n_rankings)
    columns, width = np.arange(len(keys)) - (lengths.cumsum() - lengths)[owners], int(lengths.max())
    check_size(n_rankings, n_items, source, width)
    codes = np.full((n_rankings, max(width, 1)), -1, dtype=np.int32)
    codes[owners, columns] = keys % n_items
    return columns[which], codes


def own_grid(
    listed: NDArray[Any], n_items: int, source: str
) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """As `own_columns`, for a table of items with -1 for a blank."""
    check_size(len(listed), n_items, source, listed.shape[1])
    if listed.shape[1] == 2:  # Pairs need no sorting. A blank is the largest, when unsigned.
        first, second = listed.astype(np.int32, copy=False).view(np.uint32).T
        codes = np.array([np.minimum(first, second), np.maximum(first, second)]).view(np.int32)
        codes[1, first == second] = -1
        columns = np.array([first > second, first < second], dtype=np.int8)
        columns[listed.T < 0] = -1
        return columns.T, codes.T
    is_item, columns = listed >= 0, np.full(listed.shape, -1)
    columns[is_item], codes = own_columns(
        is_item.nonzero()[0], listed[is_item], len(listed), n_items, source
    )
    return columns, codes


def narrowed(ballots: Ballots, n_items: int, unranked: str | None) -> Ballots:
    """Narrow, if their counts or a longer list of items will make them large."""
    unranked = ballots.unranked or unranked
    n_rankings = len(ballots.ranks) if ballots.counts is None else ballots.counts.sum(dtype=float)
    if ballots.codes is not None or not is_sparse(n_rankings, n_items, 0, unranked):
        return ballots
    listed = ballots.listed
    if not is_sparse(
        n_rankings, n_items, width := int(listed.sum(axis=1).max(initial=1)), unranked
    ):
        return ballots
    order = np.argsort(~listed, axis=1, kind="stable")[:, :width]
    codes = np.where(np.take_along_axis(listed, order, axis=1), order, -1).astype(np.int32)
    return replace(ballots.with_columns(order), codes=codes)
