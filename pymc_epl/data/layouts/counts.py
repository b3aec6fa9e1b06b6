"""The columns that say how many rankers gave each row, and how much each weighs."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.scores import parse_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names, matching

_NO_COUNTS = "If this column is not counts, pass counts=False."
_SAMPLE_ROWS = 1000
_THOUSANDS = re.compile(r"\d+[.,]\d{3}")


def find_count_column(table: Table, chosen: list[Column], options: Options) -> Column | None:
    """The column that the user named, or the one that is headed as counts and is not an item."""
    if options.counts is False or (options.counts is None and options.items_in == "rows"):
        return None
    if options.counts is not None:
        return table.select_one(options.counts, "counts")
    headed = matching(table.columns, vocabulary.PLAIN_COUNT)
    found = [c for c in headed if c not in chosen and (c.is_numeric or not c.examples)]
    if options.layout == "matrix" or (options.layout == "long" and len(table.columns) == 3):
        return None  # Its "N" is an item, or its "votes" are the scores.
    if options.layout != "long" and not chosen:
        found = [column for column in found if not _is_item(table, column, options)]
    if len(found) > 1:
        raise ValueError(
            f"{list_names(found)} in {table.name} could each be the counts. "
            "Name one with counts=, or pass counts=False."
        )
    return found[0] if found else None


class Amounts:
    """A table's counts and weights. A blank weight is NaN, which only an empty row may have."""

    def __init__(self, table: Table, counts: Column | None, weights: Column | None) -> None:
        self.table, self.counts, self.weights = table, counts, weights
        self.values: dict[Column, NDArray[np.float64]] = {}
        if counts is not None:
            remedy = (
                f"A count is a whole number from 0, without a thousands separator. {_NO_COUNTS}"
            )
            self.values[counts] = read_whole_numbers(table, counts, remedy, in_empty_rows=1)
        if weights is not None:
            self.values[weights] = parse_scores(table, [weights], "weight")[:, 0]
            table.refuse(
                self.values[weights] < 0, weights, "A weight cannot be negative. Correct it."
            )

    @property
    def columns(self) -> list[Column]:
        return list(self.values)

    def apply(self, ballots: Ballots, options: Options) -> None:
        if self.counts is not None and options.counts is None and ballots.counts is not None:
            del self.values[self.counts]  # It is the total of the wins.
        elif self.counts is not None:
            if options.counts is None and ballots.rankings is not None:
                self._refuse_sizes(self.counts, ballots.rankings)
            counts = self._by_ballot(ballots, self.counts, "count")
            ballots.counts = counts * (1 if ballots.counts is None else ballots.counts)
        if self.weights is not None:
            ballots.weights = self._by_ballot(ballots, self.weights, "weight")

    def _by_ballot(self, ballots: Ballots, column: Column, noun: str) -> NDArray[np.float64]:
        values = self.values[column]
        if ballots.rows is None:
            return values
        if ballots.rankings is not None:
            first = values[ballots.rows][ballots.rankings]
            differs = (values != first) & ~(np.isnan(values) & np.isnan(first))
            remedy = (
                f"Its {noun} differs from its ranking's first row's. Give a ranking one {noun}."
            )
            remedy += f" {_NO_COUNTS}" * (noun == "count")
            self.table.refuse(differs & (ballots.rankings >= 0), column, remedy)
        return values[ballots.rows]

    def _refuse_sizes(self, column: Column, rankings: NDArray[np.intp]) -> None:
        """In a long table, "n" is as often the number of starters."""
        used = rankings >= 0
        if (np.bincount(rankings[used])[rankings[used]] == self.values[column][used]).all():
            raise OptionNeeded(
                f"{column.name!r} in {self.table.name} equals the number of rows in each ranking. "
                f'Pass counts=False if that is what it is, or counts="{column.name}" if it counts '
                "rankers.",
                counts=False,
            )


def read_whole_numbers(
    table: Table, column: Column, remedy: str, *, in_empty_rows: int | None = None
) -> NDArray[np.float64]:
    """A blank is 0, or else is allowed only in a row that is all blank."""
    counts = column.numbers(lambda x: np.nan if _THOUSANDS.fullmatch(x) else cells.to_number(x))
    counts = counts.astype(float)
    blank = np.isnan(counts)
    if blank.any():
        for other in table.columns * (in_empty_rows is not None):
            blank &= np.isnan(other.numbers())
        counts[blank] = in_empty_rows or 0
    is_whole = np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))
    table.refuse(~is_whole, column, remedy)
    return counts


def may_count(column: Column) -> bool:
    """Whether the cells are whole numbers that do not merely number the rows."""
    if not (column.examples and all(map(str.isdecimal, column.examples))):
        return False
    steps = np.diff(column.numbers()[:50])
    return not set(column.examples) <= {"0", "1"} and not (len(steps) and (steps == 1).all())


def note_unused(
    table: Table, unused: list[Column], ballots: Ballots, options: Options, *, is_guess: bool
) -> None:
    """Report a column that is headed like weights or counts, or is the one beside distinct rows."""
    for column in matching(unused, vocabulary.WEIGHT) * (is_guess and options.weights is None):
        if column.is_numeric and len(column.names) > 1:
            table.notes.append(
                f"{column.name!r} in {table.name} was not used. If it holds survey weights, pass "
                f"{as_code(weights=column.name)}. If not, name the ranking's columns with columns=."
            )
    if ballots.counts is not None or options.counts is not None:
        return
    found = list(filter(may_count, matching(unused, vocabulary.COUNT)))
    numeric = [c for c in unused if not (headings.is_background(c) or c.says(vocabulary.SCORE))]
    numeric = list(filter(may_count, numeric))
    is_lone = len(numeric) == 1 and (is_guess or not numeric[0].heading)
    if is_lone and not found and ballots.copies is None and ballots.codes is None:
        rows = ballots.ranks[:_SAMPLE_ROWS]
        # If each row were one ranker, rankings of a few items would repeat by chance.
        n_kinds = math.factorial(min(rows.shape[1], 20)) * (1 if rows.all() else 10)
        chance = np.prod(np.maximum(1 - np.arange(len(rows)) / float(n_kinds), 0))
        if (chance < 0.02 or not numeric[0].heading) and len(np.unique(rows, axis=0)) == len(rows):
            found = numeric
    for key, column in zip(table.keys(found), found, strict=True):
        table.notes.append(
            f"{column.name!r} in {table.name} was not used. If it says how many rankers gave each "
            f"row, pass {as_code(counts=key)}. If not, pass counts=False."
        )


def _is_item(table: Table, column: Column, options: Options) -> bool:
    """Whether "N" or "Frequency" is ranked like its neighbours."""
    others = [
        c for c in table.columns if c is not column and c.is_numeric and not headings.is_id(c)
    ]
    if column.heading in "Nn" and any(other.heading in ("M", "m") for other in others):
        return True
    is_plain = column.heading.casefold() in ("count", "counts")
    if is_plain or options.layout in ("scores", "orderings") or not others:
        return False
    values = column.sample().numbers()
    ranks = np.column_stack([other.sample().numbers() for other in others])
    # An item's rank is the number that the rest of the row skips.
    is_skipped = (ranks != values[:, None]).all(axis=1) & (ranks > values[:, None]).any(axis=1)
    is_next = values == (ranks > 0).sum(axis=1) + 1
    fits = (is_skipped | is_next)[values > 0]
    if not len(fits) or fits.mean() < 0.8 or not is_skipped.any():
        return False
    raise ValueError(
        f"{column.name!r} in {table.name} could be an item or the counts. "
        f'Pass counts=False if it is an item, or else counts="{column.name}".'
    )
