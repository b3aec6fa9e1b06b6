"""Find the numeric columns that form a ranking, among ids and other questions.

A ranking's columns seldom hold the same number in one row, while any other question about small
numbers clashes with them all the time. A column is left out only on such evidence. In doubt it is
kept, so that the reader reports its cells, or the user is asked for ``columns=``.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.cells import to_place
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.proposals import Unclear
from pymc_epl.data.table import Column, Table, list_names
from pymc_epl.data.ties import tied_rows

# The share of rows that must be well formed for columns to count as a ranking.
_MOSTLY = 0.8
# The share of its filled cells that must clash for a column to be another question.
_OFTEN = 0.3
_NEARLY_ALWAYS = 0.95
# With fewer rows, clashes are as likely to be typing errors.
_ENOUGH_ROWS = 8

_MOST_SEARCHED = 2_000
Group = list[Column]


def may_hold_ranks(column: Column, columns: Group) -> bool:
    """Whether its numbers are small enough to be places among the columns."""
    return column.is_numeric and not (column.sample().numbers() > len(columns)).any()


class RankFinder:
    """Judges groups of columns on a sample of rows, in which 0 stands for blank."""

    def __init__(self, table: Table, columns: Group) -> None:
        self.table, self.columns = table, columns
        has_headings = any(column.heading for column in columns)
        self.values: dict[Column, NDArray[np.float64]] = {}
        for column in columns:
            if column.is_numeric and not (has_headings and headings.is_id(column)):
                numbers = column.sample().numbers(to_place).astype(float)
                self.values[column] = np.where(numbers > -np.inf, numbers, 0)
        self.pool = [column for column in self.values if self._could_be_ranks(column)]

    def rankings(self) -> list[Group]:
        """The groups that are clearly rankings."""
        if len(self.pool) > _MOST_SEARCHED:
            raise ValueError(
                f"{self.table.name} has {len(self.pool):,} columns that may hold ranks, and the "
                f"limit for finding a ranking among them is {_MOST_SEARCHED:,}. Name its columns "
                "with columns=, and say what they hold with layout=."
            )
        groups = [g for g in headings.by_question(self.columns) if self._is_ranking(g)]
        if len(groups) > 1:
            return groups
        if groups and not self._is_ranking(self.pool, share=1):
            rest = [column for column in self.pool if column not in groups[0]]
            if all(self._is_foreign(column, groups[0]) for column in rest):
                return groups + self._runs(rest)[:1]
        elif groups and set(self.pool) <= set(groups[0]):
            return groups
        plain = [column for column in self.pool if not headings.is_background(column)]
        if self._is_ranking(self.pool, share=1):
            return [self.pool]
        clashing = self._always_clashing()
        calm = [column for column in self.pool if column not in clashing]
        if clashing and self._is_ranking(calm) and self._rest_is_foreign(calm):
            return [calm, *self._runs(clashing)[:1]]
        if self._is_ranking(plain) and self._rest_is_foreign(plain):
            return [plain]
        runs = self._runs(self.pool)
        return runs if len(runs) > 1 or (runs and self._rest_is_foreign(runs[0])) else []

    def best_guess(self, settles_ties: bool) -> Group:
        """The columns to read when none is clearly a ranking, as with many ties or errors."""
        groups = [g for g in headings.by_question(self.columns) if set(g) & set(self.pool)]
        others = [column for column in self.pool if not any(column in g for g in groups)]
        if len(groups) == 1 and all(map(headings.is_background, others)):
            return groups[0]
        tied = tied_rows(np.column_stack([column.numbers(to_place) for column in self.pool]))
        has_stranger = tied.any() and any(map(headings.is_background, self.pool))
        # An option that settles ties would hide the sign of a column that is not an item.
        has_stranger |= settles_ties and len(self._always_clashing()) == 1
        if len(groups) > 1 or has_stranger:
            clash = f": {self.table.locate(int(np.argmax(tied)))} has a tie" if tied.any() else ""
            strangers = [*filter(headings.is_background, self.pool)] or self._always_clashing()
            raise Unclear(
                f"It is not clear which of {list_names(self.pool, 20)} in {self.table.name} "
                f"form a ranking{clash}.",
                *(groups if groups[1:] else [[c for c in self.pool if c not in strangers]]),
            )
        return self.pool

    def with_unused_items(self, group: Group, unranked: str | None) -> Group:
        """Add the neighbouring columns that hold no rank: items that nobody ranked."""
        if any(set(group) == set(other) for other in headings.by_question(self.columns)):
            return group
        has_headings = any(column.heading for column in group)
        question = {headings.question_of(column) for column in group}

        def is_unused(column: Column) -> bool:
            return (
                set(column.examples) <= {"0"}
                and bool(column.heading or (column.examples and not has_headings))
                and headings.question_of(column) in question
                and not headings.is_other_question(column)
            )

        first, last = self.columns.index(group[0]), self.columns.index(group[-1])
        while first > 0 and is_unused(self.columns[first - 1]):
            first -= 1
        while last + 1 < len(self.columns) and is_unused(self.columns[last + 1]):
            last += 1
        span = self.columns[first : last + 1]
        wider = [c for c in span if c in group or is_unused(c) or not (has_headings or c.examples)]
        added = [column for column in wider if column not in group]
        ranks = self._matrix(group)
        is_whole = ranks.max() <= len(group) and (ranks > 0).all(axis=1).mean() > 0.5
        # In a few rows, a "Time" of 0 could be everyone's favourite in ranks that count from 0.
        beside = self.columns[max(first - 1, 0) : last + 2]
        zeros = [c for c in beside if c not in wider and set(c.examples) == {"0"}]
        if zeros and is_whole and len(ranks) < _ENOUGH_ROWS:
            doubt = f"{list_names(zeros)} in {self.table.name} holds only 0, and may be an item."
            raise Unclear(doubt, wider, [c for c in self.columns if c in wider + zeros])
        is_zero_based = len(added) == 1 and added[0].examples and len(ranks) < _ENOUGH_ROWS
        if added and is_whole and unranked is None and not is_zero_based:
            raise Unclear(
                f"{list_names(added)} in {self.table.name} holds no rank, and may or may not be "
                'an item. If it is one, add only unranked="below".',
                group,
            )
        return wider

    def _could_be_ranks(self, column: Column) -> bool:
        values = self.values[column][self.values[column] != 0]
        if not len(values):
            return not set(column.examples) <= {"0"}
        fits = (values >= 1) & (values <= len(self.columns)) & (values.clip(0, 1e9) % 0.5 == 0)
        return bool(fits.mean() >= 0.5)

    def _matrix(self, group: Group) -> NDArray[np.float64]:
        return np.column_stack([self.values[column] for column in group if column in self.values])

    def _good_rows(self, group: Group) -> tuple[int, float]:
        """The ranks in well-formed rows, and those rows' share of the ones that are not empty."""
        if sum(column in self.values for column in group) < 2:
            return 0, 0.0
        ranks = self._matrix(group)
        ranks = ranks[ranks.any(axis=1)]
        good = ~tied_rows(ranks) & (ranks == 1).any(axis=1) & (ranks.max(axis=1) <= len(group))
        # Tick boxes hold only ones.
        if not (ranks[good] > 1).any():
            return 0, 0.0
        return int(np.count_nonzero(ranks[good])), float(good.mean())

    def _is_ranking(self, group: Group, share: float = _MOSTLY) -> bool:
        return self._good_rows(group)[1] >= share

    def _is_foreign(self, column: Column, group: Group) -> bool:
        values, ranks = self.values[column], self._matrix(group)
        rows = (values != 0) & ranks.any(axis=1)
        values, ranks = values[rows], ranks[rows]
        clashes = (ranks == values[:, None]).any(axis=1) | (values > len(group) + 1)
        if not len(values) or clashes.mean() < _OFTEN:
            return False
        questions = {headings.question_of(member) for member in group}
        if headings.question_of(column) not in questions:
            return True
        if headings.is_background(column):
            return len(values) >= _ENOUGH_ROWS or bool(clashes.all())
        is_tied_last = (values == ranks.max(axis=1)).mean() >= _MOSTLY
        return len(values) >= _ENOUGH_ROWS and not is_tied_last

    def _always_clashing(self) -> Group:
        """The columns whose number is nearly always found elsewhere in its row."""
        if not self.pool:
            return []
        ranks = self._small_integers(self.pool)
        rows = np.arange(len(ranks))[:, None]
        uses = np.zeros((len(ranks), len(self.columns) + 2), dtype=int)
        np.add.at(uses, (rows, ranks), 1)
        n_filled = (ranks > 0).sum(axis=0)
        n_clashes = ((ranks > 0) & (uses[rows, ranks] > 1)).sum(axis=0)
        always = (n_filled >= _ENOUGH_ROWS) & (n_clashes >= _NEARLY_ALWAYS * n_filled)
        return list(compress(self.pool, always))

    def _small_integers(self, group: Group) -> NDArray[np.int64]:
        numbers = self._matrix(group)
        return np.clip(numbers[numbers.any(axis=1)], 0, len(self.columns) + 1).astype(np.int64)

    def _rest_is_foreign(self, group: Group) -> bool:
        return all(self._is_foreign(column, group) for column in self.pool if column not in group)

    def _runs(self, pool: Group) -> list[Group]:
        """The best run of neighbouring columns that is a ranking, then any rivals to it."""
        runs = [(self._good_rows(run), run) for run in self._clash_free_runs(pool)]
        runs = sorted((x for x in runs if x[0][1] >= _MOSTLY), key=lambda x: x[0], reverse=True)
        if not runs:
            return []
        top, best = runs[0]
        rivals = [run for score, run in runs[1:] if score == top or not set(run) & set(best)]
        return [best, *rivals]

    def _clash_free_runs(self, pool: Group) -> Iterator[Group]:
        """Each longest run of columns in which at most half of the rows repeat a number."""
        if len(pool) < 2:
            return
        ranks = self._small_integers(pool)
        rows = np.arange(len(ranks))
        uses = np.zeros((len(ranks), len(self.columns) + 2), dtype=int)
        repeats = np.zeros(len(ranks), dtype=int)
        start = 0
        for end, added in enumerate(ranks.T):
            repeats += (added > 0) & (uses[rows, added] > 0)
            uses[rows, added] += 1
            if 2 * np.count_nonzero(repeats) > len(rows):
                yield pool[start:end]
            while 2 * np.count_nonzero(repeats) > len(rows):
                removed = ranks[:, start]
                uses[rows, removed] -= 1
                repeats -= (removed > 0) & (uses[rows, removed] > 0)
                start += 1
        yield pool[start:]
