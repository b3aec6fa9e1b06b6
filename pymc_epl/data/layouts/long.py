"""A row per ranker and item."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_epl.data.ballots import Ballots, merge_spellings, repeated_item
from pymc_epl.data.cells import PLACE_WORD
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.numbering import BLANK
from pymc_epl.data.layouts.ranks import RANK_REMEDY, count_from_one, is_half, to_small_integers
from pymc_epl.data.layouts.scores import parse_scores, rank_scores
from pymc_epl.data.limits import check_size
from pymc_epl.data.table import Column, Table, factorize, list_names

_RANK = re.compile(rf"(?:finish(?:ing)? )?(?:{PLACE_WORD}|order|finish)")
_SCORE = re.compile(r"scores?|points|rating")
_ITEM = re.compile(r"(?:item|option|candidate|alternative|product|object)(?: id| name)?")
_RANKER = re.compile(
    r"id|(?:respondent|response|ranker|judge|voter|subject|participant|assessor|rater|user"
    r"|person|ballot|race)(?: id)?"
)


def looks_long(columns: list[Column]) -> bool:
    """Whether a single column is headed as the rank, and its ranker's rows repeat."""
    ranks = _headed(columns, _RANK)
    others = [column for column in columns if column not in ranks and column.examples]
    if len(ranks) != 1 or not ranks[0].is_numeric or len(others) < 2:
        return False
    # "Position" can be an item, but then all its neighbours hold small numbers too.
    repeating = [column for column in others if not column.values.head(1000).is_unique]
    is_labelled = _headed(repeating, _RANKER) or _headed(repeating, _ITEM)
    has_names = len(others) == 2 and not all(column.is_numeric for column in repeating)
    return bool(is_labelled or has_names)


def find_long_columns(table: Table, columns: list[Column]) -> list[Column]:
    """The ranker, item and rank columns."""
    columns = [column for column in columns if column.examples]
    values = _headed(columns, _RANK) or _headed(columns, _SCORE)
    if not values and len(columns) == 3 and columns[2].is_numeric:
        values = columns[2:]
    others = [column for column in columns if column not in values]
    rankers, items = _headed(others, _RANKER), _headed(others, _ITEM)
    if len(values) == 1 and len(others) == 2:
        if len(rankers) != 1 and len(items) != 1:
            # An item meets the same rank again and again; a ranker does so only in a tie.
            repeats = [_count_repeats(column, values[0]) for column in others]
            rankers = [c for c, n in zip(others, repeats, strict=True) if 4 * n < max(repeats)]
        items = items if len(items) == 1 else [c for c in others if c not in rankers]
        rankers = [column for column in others if column not in items]
    elif len(values) == len(rankers) == 1 and not items:
        # An item recurs among rankers, but not within one.
        recurring = [c for c in others if c not in rankers and not c.values.is_unique]
        items = [c for c in recurring if 10 * _count_repeats(rankers[0], c) < len(c.values)]
    if not len(rankers) == len(items) == len(values) == 1:
        raise ValueError(
            f"{table.name} has a row per ranker and item, but the roles of {list_names(columns)} "
            'are not clear. Pass layout="long" and columns= with the ranker, item and rank '
            "columns, in that order."
        )
    return rankers + items + values


def read_long(
    table: Table,
    columns: list[Column],
    best: str | None,
    counts: NDArray[Any] | None,
    weights: NDArray[np.float64] | None,
) -> Ballots:
    if len(columns) != 3:
        raise ValueError(
            f'layout="long" takes three columns, not {list_names(columns)}. '
            "Pass columns= with the ranker, item and rank columns, in that order."
        )
    table.require_aligned()
    ranker, item, value = columns
    has_scores = bool(best or _headed([value], _SCORE))
    values: NDArray[Any]
    if has_scores:
        values, blank = parse_scores(table, [value])[:, 0], np.nan
    else:
        numbers = value.numbers()
        (values, bad), blank = to_small_integers(numbers), BLANK
        if bad.any():
            # Tied items may have the mean of their places, such as 2.5.
            is_shared = pd.DataFrame({0: _codes(ranker)[0], 1: numbers}).duplicated(keep=False)
            halves = is_half(numbers) & is_shared.to_numpy()
            values[halves], bad[halves] = numbers[halves], False
        table.refuse(bad, value, f'{RANK_REMEDY} For scores, pass best="highest" or best="lowest".')
    has_value = ~np.isnan(values) if has_scores else values != BLANK
    rankers, has_ranker = _codes(ranker)
    items, has_item = _codes(item)
    table.refuse(~has_ranker & (has_item | has_value), ranker, "Name the ranker on every row.")
    table.refuse(~has_item & has_value, item, "Name the item on every row that has a rank.")
    if not has_item.any():
        raise ValueError(f"{table.name} has no items in {item.name!r}. Check columns=.")

    rows = np.full(len(rankers), -1)
    rows[has_ranker] = factorize(rankers[has_ranker])[0]
    first_rows = np.flatnonzero(has_ranker)[np.unique(rows[has_ranker], return_index=True)[1]]
    entries = np.flatnonzero(has_item)
    codes, names = _item_codes(items[entries], item.texts[1], rows[entries])
    check_size(len(first_rows), len(names), table.name)
    matrix: NDArray[Any] = np.full((len(first_rows), len(names)), blank, dtype=values.dtype)
    slots = rows[entries] * len(names) + codes
    if (repeats := pd.Index(slots).duplicated()).any():
        entry = int(np.argmax(repeats))
        raise repeated_item(table.locate(int(entries[entry])), names[codes[entry]])
    matrix.flat[slots] = values[entries]

    def locate(row: int) -> str:
        first = int(first_rows[row])
        return f"{ranker.name} {ranker.text(first)!r}, from {table.locate(first)},"

    for noun, given in (("count", counts), ("weight", weights)):
        if given is not None:
            first = given[first_rows][rows]
            differs = has_ranker & (given != first) & ~(np.isnan(given) & np.isnan(first))
            remedy = f"Its {noun} differs from its first row's. Give it one {noun}."
            table.refuse(differs, ranker, remedy)
    return Ballots(
        rank_scores(matrix, best) if has_scores else count_from_one(matrix, locate),
        names,
        table.name,
        locate,
        counts=None if counts is None else counts[first_rows],
        weights=None if weights is None else weights[first_rows],
        rankers=ranker.values.iloc[first_rows].to_numpy(),
        from_scores=has_scores,
        items_inferred=len(entries) < matrix.size,
    )


def _headed(columns: list[Column], pattern: re.Pattern[str]) -> list[Column]:
    return [column for column in columns if pattern.fullmatch(headings.words(column.heading))]


def _codes(column: Column) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Each row's index of the first equal text, and whether that text is not empty."""
    codes, texts = column.texts
    first: dict[str, int] = {}
    merged = np.array([first.setdefault(text, index) for index, text in enumerate(texts)])[codes]
    return merged, merged != first[""]


def _item_codes(
    entries: NDArray[np.intp], texts: list[str], rankers: NDArray[np.intp]
) -> tuple[NDArray[np.intp], list[str]]:
    """The items in the first ranker's order if that lists them all, and else sorted by name."""
    uses = np.bincount(entries, minlength=len(texts))
    codes, names = merge_spellings(texts, uses, sort=False)
    if np.count_nonzero(rankers == rankers[0]) < len(names):
        codes, names = merge_spellings(texts, uses)
    return codes[entries], names


def _count_repeats(column: Column, value: Column) -> int:
    pairs = column.texts[0].astype(np.int64) * len(value.texts[1]) + value.texts[0]
    pairs = pairs[value.texts[0] >= 0]
    return len(pairs) - len(np.unique(pairs))
