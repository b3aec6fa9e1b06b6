"""A column per place, holding its item's name or number."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.ballots import Ballots, Copies, merge_spellings
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.marks import find_marks, is_write_in, without_codes
from pymc_epl.data.layouts.numbering import BLANK, is_zero_based
from pymc_epl.data.limits import MAX_PLACES, check_size
from pymc_epl.data.narrow import is_sparse, own_grid
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names, matching
from pymc_epl.data.ties import tied_rows

_SAMPLE_ROWS = 20_000


def read_orderings(table: Table, columns: list[Column], options: Options) -> Ballots:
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
    ballots = place_items(table, grid, texts, places, options)
    if not columns[0].heading and not all(map(str.isdecimal, ballots.items)):
        ballots.items_inferred = True
    if places.min() < 0:
        last = min(len(options.items or ballots.items), MAX_PLACES)
        if ballots.ranks.min() < -last:
            raise ValueError(
                f"{table.name} names only {last} items, too few for a place {-ballots.ranks.min()} "
                "from the bottom. List all the items with items=."
            )
        ballots.ranks[ballots.ranks < 0] += last + 1
        ballots.gaps = "open"
    elif places.max() > len(places):
        ballots.gaps = "open"
    elif ballots.gaps == "unreported":
        ballots.gaps = "doubtful"
    return ballots


def place_items(
    table: Table, grid: NDArray[Any], texts: list[str], places: NDArray[np.int16], options: Options
) -> Ballots:
    """Ballots from a grid of indices into ``texts``, and the place of each column or cell."""
    named = {cells.clean(item).casefold() for item in options.items or ()}
    marks = find_marks(grid, texts, named, table.notes)
    is_mark = marks.undervotes | marks.overvotes
    written, texts = texts, ["" if mark else x for x, mark in zip(texts, is_mark, strict=True)]
    if is_mark.any():
        texts = without_codes(texts, named, table.notes)
    numbers = np.array([cells.to_number(text) for text in texts])
    is_item = np.array([text not in cells.NO_ITEM for text in texts]) & (numbers != 0)
    uses = np.bincount(grid.ravel(order="K"), minlength=len(texts))
    is_number = ~np.isnan(numbers)
    # A stray word among item numbers is an error, but a few items may be named like "1984".
    are_numbers = uses[is_item & is_number].sum() > 3 * uses[is_item & ~is_number].sum()
    if are_numbers and not any(map(is_write_in, texts)):
        recode, items = _numbered_items(table, grid, texts, numbers)
    else:
        recode, items = merge_spellings(texts, uses * is_item)
    is_narrow = is_sparse(len(grid), len(items), grid.shape[1], options.unranked)
    check_size(len(grid), max(len(items), 1), table.name, grid.shape[1] if is_narrow else None)
    copies, locate = None, table.locate
    if places.ndim == 1 and (kinds := _kinds_of_rows(grid, len(texts))) is not None:
        # Kinds are numbered as they first appear.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(kinds), prepend=-1))
        grid, copies = grid[firsts], Copies(kinds, table.locate)
        locate = lambda row: table.locate(int(firsts[row]))  # noqa: E731
    codes = recode.astype(np.int32 if is_narrow else np.int16)[grid]
    suspect = tied_rows(codes + 1)
    if marks.overvotes.any():
        suspect |= marks.overvotes[grid].any(axis=1)
    rows = np.flatnonzero(suspect)
    # The last place, which has no number yet, comes after the others.
    order = np.broadcast_to(np.where(places > 0, places, MAX_PLACES), codes.shape)[rows]
    flawed = _later_repeats(codes[rows], order) | marks.overvotes[grid[rows]]
    codes[rows] = np.where(flawed, -1, codes[rows])
    codes, own = own_grid(codes, len(items), table.name) if is_narrow else (codes, None)
    ballots = Ballots(
        _ranks(codes, places, len(items) if own is None else own.shape[1]),
        items,
        table.name,
        locate,
        copies=copies,
        codes=own,
        items_inferred=places.ndim > 1 or len(items) > len(places),
        gaps="skipped" if is_mark.any() else "unreported",
    )
    if len(rows):
        ballots.flawed_at = np.zeros(len(grid), dtype=np.int16)
        ballots.flawed_at[rows] = np.where(flawed, order, MAX_PLACES).min(axis=1)
        text = grid[rows[0], np.argmax(flawed[0])]
        ballots.flaw = f"{locate(int(rows[0]))} " + (
            f"holds the overvote {written[text]!r}"
            if marks.overvotes[text]
            else f"repeats the item {items[recode[text]]!r}"
        )
    return ballots


def _kinds_of_rows(grid: NDArray[Any], n_texts: int) -> NDArray[np.intp] | None:
    """A number for each distinct row, if many rows repeat, as ballots do."""

    def kinds(rows: NDArray[Any]) -> NDArray[np.intp]:
        keys, bound = np.zeros(len(rows), dtype=np.int64), 1
        for column in rows.T:
            if bound * n_texts >= 2**63:
                keys, bound = pd.factorize(keys)[0], len(rows)
            keys, bound = keys * n_texts + column, bound * n_texts
        return pd.factorize(keys)[0]

    sample = grid[:: len(grid) // _SAMPLE_ROWS + 1]
    return kinds(grid) if kinds(sample).max() + 1 <= 0.8 * len(sample) else None


def _later_repeats(codes: NDArray[Any], places: NDArray[Any]) -> NDArray[np.bool_]:
    """The cells whose item stands in a better place too."""
    order = np.argsort(codes.astype(np.int64) * 2**16 + places, axis=1, kind="stable")
    in_order = np.take_along_axis(codes, order, axis=1)
    repeats = np.zeros(codes.shape, dtype=bool)
    is_repeat = (in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] >= 0)
    np.put_along_axis(repeats, order[:, 1:], is_repeat, axis=1)
    return repeats


def _ranks(codes: NDArray[Any], places: NDArray[np.int16], n_items: int) -> NDArray[np.int16]:
    """Each item's place, given the item in each cell and the place of each column or cell."""
    # A row per item, and a spare last one that takes the blanks.
    ranks = np.zeros((n_items + 1, len(codes)), dtype=np.int16)
    rows = np.arange(len(codes))
    for index, column in enumerate(codes.T):
        ranks[column, rows] = places[..., index]
    return ranks[:-1].T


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
    first = 0 if (ids == 0).any() and is_zero_based(ids[grid], table.locate, table.notes) else 1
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


def _places_in_turn(
    table: Table, columns: list[Column], named: list[tuple[int, str] | None]
) -> list[int]:
    """From the top, except that columns such as "least liked" fill the last places."""
    least = matching(columns, vocabulary.LEAST)
    is_low = [
        bool(place and place[0] < 0) or (column in least and least != columns)
        for column, place in zip(columns, named, strict=True)
    ]
    if all(is_low):
        is_low[:-1] = [False] * (len(columns) - 1)
    if is_low != sorted(is_low):
        raise ValueError(
            f"{list_names(columns, 20)} in {table.name} do not run from the best place to the "
            "worst. List them in that order with columns=."
        )
    return [at - len(columns) if low else at + 1 for at, low in enumerate(is_low)]


def _places(table: Table, columns: list[Column]) -> NDArray[np.int16]:
    """The places that the headings name, or else the columns' order."""
    named = [headings.place_of(column.heading) for column in columns]
    places = [place[0] for place in named if place]
    if len(places) < len(columns):
        places = _places_in_turn(table, columns, named)
    elif sum(place < 0 for place in places) == 1:
        # After four other places, "5th worst" is the last.
        places = [max(place, headings.LAST_PLACE) for place in places]
    if len(set(places)) < len(places):
        raise ValueError(
            f"{list_names(columns, 20)} in {table.name} name a place twice, as two ranking "
            "questions would. Choose one question's columns by position with columns=."
        )
    start = min(place if place >= 0 else math.inf for place in places)
    return np.array([place + (start == 0 and place >= 0) for place in places], dtype=np.int16)
