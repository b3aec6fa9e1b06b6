"""A column per item, holding its place."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.numbering import BLANK, is_zero_based
from pymc_epl.data.layouts.points import refuse_points
from pymc_epl.data.limits import MAX_PLACES, check_size
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table
from pymc_epl.data.ties import close_gaps

RANK_REMEDY = "A rank is a whole number from 1, and a blank, NA or 0 means unranked."
UNPLACED_CHOICES = (
    'Pass unplaced="below" to put such items below all that were placed, or unplaced="unseen" to '
    "leave them out of that ranking."
)
_PLAUSIBLE_RANK = 1_000  # in results that list only some of the field


def read_ranks(table: Table, columns: list[Column], options: Options) -> Ballots:
    items = item_names(table, columns)
    return rank_ballots(*parse_ranks(table, columns, options), items, table, options)


def parse_ranks(
    table: Table, columns: list[Column], options: Options, *, are_rankings: bool = False
) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
    """The cells as written, and those that say "no place". A column is an item, or a ranking."""
    remedy = f'{RANK_REMEDY} For scores, pass layout="scores".'
    ranks = np.empty((len(columns[0].values), len(columns)), dtype=np.int16, order="F")
    unplaced = np.zeros(ranks.shape, dtype=bool, order="F")
    faults = []
    for index, column in enumerate(columns):
        numbers = column.numbers(cells.to_place)
        ranks[:, index], bad = to_small_integers(numbers, ranks.shape[0 if are_rankings else 1])
        if bad.any() and column.values.dtype.kind not in "iuf":
            unplaced[:, index] = numbers == -np.inf
            bad &= ~unplaced[:, index]
        if bad.any():
            rows = _shared_halves(numbers, None if are_rankings else columns)
            ranks[rows, index], bad[rows] = numbers[rows], False
        if bad.any():
            faults.append((int(np.argmax(bad)), index, bad))
    if faults:
        _, index, bad = min(faults, key=lambda fault: fault[:2])
        table.refuse(bad, columns[index], remedy)
    if options.unplaced is None and unplaced.any():
        row, index = map(int, np.argwhere(unplaced)[0])
        raise OptionNeeded(
            f"{table.locate(row)} holds {columns[index].text(row)!r} in "
            f"{columns[index].name!r}, which is no place. {UNPLACED_CHOICES}",
            unplaced="below",
        )
    return ranks, unplaced


def rank_ballots(
    written: NDArray[Any], unplaced: NDArray[Any], items: list[str], table: Table, options: Options
) -> Ballots:
    ranks = count_from_one(written, table.locate, table.notes, options)
    if options.layout is None:
        refuse_points(table, ranks)
    if unplaced.any():
        return Ballots(close_gaps(ranks), items, table.name, table.locate, unplaced=unplaced)
    return Ballots(ranks, items, table.name, table.locate)


def to_small_integers(
    numbers: NDArray[Any], n_items: int
) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
    """Ranks with `BLANK` for NaN, and which of the numbers cannot be ranks."""
    good = (numbers >= 0) & (numbers <= min(max(n_items, _PLAUSIBLE_RANK), MAX_PLACES))
    if numbers.dtype.kind != "f":
        return numbers.astype(np.int16), ~good
    good &= numbers == np.floor(numbers)
    return np.where(good, numbers, BLANK).astype(np.int16), ~good & ~np.isnan(numbers)


def count_from_one(
    ranks: NDArray[np.int16], locate: Callable[[int], str], notes: list[str], options: Options
) -> NDArray[np.int16]:
    """Ranks from 1 with 0 for unranked, whether they were written from 0 or from 1."""
    if is_zero_based(ranks, locate, notes, options):
        ranks = ranks + (ranks > 0).any(axis=1, keepdims=True)
    return np.maximum(ranks, 0)


def item_names(table: Table, columns: list[Column]) -> list[str]:
    """The items of a table with a column for each. Without headings they are numbered from 1."""
    check_size(len(columns[0].values), len(columns), table.name)
    table.require_aligned()
    names = [name or str(index + 1) for index, name in enumerate(headings.labels(columns))]
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise ValueError(
            f"{table.name} has {uses} columns for the item {name!r}. "
            "Give each item its own heading, or choose columns by position with columns=."
        )
    return names


def is_half(numbers: NDArray[Any]) -> NDArray[np.bool_]:
    return np.where((numbers > 1) & (numbers < _PLAUSIBLE_RANK), numbers, 0) % 1 == 0.5


def _shared_halves(numbers: NDArray[Any], columns: list[Column] | None) -> NDArray[np.intp]:
    """The rows in which tied items were given the mean of their places, such as 2.5."""
    rows = np.flatnonzero(is_half(numbers))
    if columns is None:
        return rows[pd.Index(numbers[rows]).duplicated(keep=False)]
    others = np.column_stack([Column(c.values.iloc[rows], 0).numbers() for c in columns])
    return rows[(others == numbers[rows, None]).sum(axis=1) > 1]
