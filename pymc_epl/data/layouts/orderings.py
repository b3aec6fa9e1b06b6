"""A column per place, holding its item's name or number."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.ballots import Ballots, merge_spellings, repeated_item
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.numbering import BLANK, is_zero_based
from pymc_epl.data.limits import check_size
from pymc_epl.data.rankings import invert
from pymc_epl.data.table import Column, Table, list_names
from pymc_epl.data.ties import tied_rows


def read_orderings(table: Table, columns: list[Column], n_items: int | None) -> Ballots:
    check_size(len(columns[0].values), len(columns), table.name)
    places = _places(table, columns)
    texts: list[str] = []
    grid = np.empty((len(columns[0].values), len(columns)), dtype=np.intp, order="F")
    for index, column in enumerate(columns):
        codes, distinct = column.texts
        # The empty text is last, at code -1, and moves to the front here.
        grid[:, index] = codes + (len(texts) + 1)
        texts += ["", *distinct]
    _refuse_repeated_headings(table, columns)
    ballots = place_items(table, grid, texts, places)
    if not columns[0].heading and not all(map(str.isdecimal, ballots.items)):
        ballots.items_inferred = True
    if headings.LAST_PLACE in places:
        ballots.ranks[ballots.ranks == headings.LAST_PLACE] = n_items or len(ballots.items)
    return ballots


def place_items(
    table: Table, grid: NDArray[Any], texts: list[str], places: NDArray[np.int16]
) -> Ballots:
    """Ballots from a grid of indices into ``texts``, and the place of each column or cell."""
    numbers = np.array([cells.to_number(text) for text in texts])
    is_item = np.array([text not in cells.NO_ITEM for text in texts]) & (numbers != 0)
    uses = np.bincount(grid.ravel(order="K"), minlength=len(texts))
    is_number = ~np.isnan(numbers)
    # A stray word among item numbers is an error, but a few items may be named like "1984".
    if uses[is_item & is_number].sum() > 3 * uses[is_item & ~is_number].sum():
        recode, items = _numbered_items(table, grid, texts, numbers)
    else:
        recode, items = merge_spellings(texts, uses * is_item)
    check_size(len(grid), max(len(items), 1), table.name)
    codes = recode.astype(np.int16)[grid]
    if (repeats := tied_rows(codes + 1)).any():
        row = int(np.argmax(repeats))
        item = items[np.argmax(np.bincount(codes[row] + 1)[1:])]
        raise repeated_item(table.locate(row), item)
    cell_of_item = invert(codes, len(items), np.int16)
    if places.ndim == 1:
        ranks = np.append(places, np.int16(0))[cell_of_item]
    else:
        ranks = np.take_along_axis(places, cell_of_item, axis=1) * (cell_of_item >= 0)
    is_inferred = places.ndim > 1 or len(items) > len(places)
    return Ballots(ranks, items, table.name, table.locate, items_inferred=is_inferred)


def _numbered_items(
    table: Table, grid: NDArray[Any], texts: list[str], numbers: NDArray[np.float64]
) -> tuple[NDArray[np.intp], list[str]]:
    blank = np.array([cells.is_blank(text) for text in texts])
    whole = (numbers >= 0) & (numbers < 1e15) & (numbers == np.floor(numbers))
    if (bad := (~blank & ~whole)[grid]).any():
        row, place = np.unravel_index(np.argmax(bad), bad.shape)
        raise ValueError(
            f"{table.locate(int(row))} holds {cells.quote([texts[grid[row, place]]])}. An item's "
            "number is a whole number from 1, and a blank, NA or 0 means unreported."
        )
    ids = np.where(whole, numbers, BLANK).astype(np.int64)
    first = 0 if (ids == 0).any() and is_zero_based(ids[grid], table.locate) else 1
    found = np.unique(ids[ids >= first])
    spelling = {int(n): x for n, x in zip(ids, texts, strict=True) if x.isdecimal()}
    # Numbers that mostly fill a range are positions in it, and the rest are codes.
    last = max(int(found[-1]), grid.shape[1] - 1 + first)
    if last <= 2 * max(len(found), grid.shape[1]):
        found = np.arange(first, last + 1)
    codes = np.where(ids >= first, np.searchsorted(found, ids), BLANK)
    return codes, [spelling.get(number, str(number)) for number in found.tolist()]


def _refuse_repeated_headings(table: Table, columns: list[Column]) -> None:
    """Files that were joined repeat their headings, which would pass for items."""
    if all(c.heading in c.texts[1] and headings.place_of(c.heading) for c in columns):
        codes, texts = columns[0].texts
        table.refuse(codes == texts.index(columns[0].heading), columns[0], "Remove that row.")


def _places(table: Table, columns: list[Column]) -> NDArray[np.int16]:
    """The places that the headings name, or else the columns' order."""
    named = [headings.place_of(column.heading) for column in columns]
    places = [place[0] for place in named if place]
    if len(places) < len(columns):
        places = list(range(1, len(columns) + 1))
        if named[-1] and named[-1][0] == headings.LAST_PLACE:
            places[-1] = headings.LAST_PLACE
    if len(set(places)) < len(places):
        raise ValueError(
            f"{list_names(columns, 20)} in {table.name} name a place twice, as two ranking "
            "questions would. Choose one question's columns by position with columns=."
        )
    start = min(place if place >= 0 else math.inf for place in places)
    return np.array([place + (start == 0 and place >= 0) for place in places], dtype=np.int16)
