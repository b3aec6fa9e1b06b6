"""The last column of a long table: ranks or scores, and the words for no place."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.layouts.long_roles import names_a_rank
from pymc_epl.data.layouts.numbering import BLANK
from pymc_epl.data.layouts.ranks import RANK_REMEDY, count_from_one, is_half, to_small_integers
from pymc_epl.data.layouts.scores import parse_scores, rank_scores
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table
from pymc_epl.data.ties import Ranks, close_gaps, tied_rows

_BEST = 'pass best="highest" if the highest comes first, or best="lowest" if the lowest does'


class Values:
    """``numbers`` is NaN where a row has no place, and ``is_worded`` where it says so."""

    def __init__(self, table: Table, column: Column, options: Options, n_items: int) -> None:
        self.table, self.column, self.options = table, column, options
        role = options.roles.keys() & {"rank", "score"}
        self.is_named_rank = role == {"rank"} if role else names_a_rank(column)
        is_named_score = bool(role) or column.says(vocabulary.SCORE)
        self.are_scores = bool(options.best or (is_named_score and not self.is_named_rank))
        if self.are_scores and not (options.best or role or column.says(vocabulary.PLAIN_SCORE)):
            raise OptionNeeded(
                f"{column.name!r} in {table.name} seems to hold scores, so {_BEST}.", best="highest"
            )
        self.is_worded = np.zeros(len(column.values), dtype=bool)
        if column.values.dtype.kind not in "iuf":
            codes, texts = column.texts
            self.is_worded = np.array([self._is_word(text) for text in texts])[codes]
            strange = [
                x for x in texts if len(x) > 2 and self._is_word(x) and not cells.is_status(x)
            ]
            if strange:
                table.notes.append(
                    f"{cells.quote(strange)} in {column.name!r} of {table.name} was read as having "
                    "no place."
                )
            column = Column(column.values.mask(self.is_worded), column.position, column.heading)
        self.numbers: NDArray[Any]
        if self.are_scores and not (self.is_named_rank and options.best == "lowest"):
            self.numbers = parse_scores(table, [column], percent_axis=1)[:, 0]
            return
        numbers = column.numbers(cells.to_place)
        bad = np.isinf(numbers)
        if not self.are_scores:
            bad = to_small_integers(numbers, n_items)[1] & ~is_half(numbers)
        table.refuse(bad, column, f"{RANK_REMEDY} For scores, {_BEST}.")
        self.numbers = numbers.astype(float if self.are_scores else np.float32)

    def ranks(self, matrix: NDArray[Any], locate: Callable[[int], str]) -> Ranks:
        """Ranks from 1, given each ranking's numbers by item."""
        if self.are_scores:
            return rank_scores(matrix, self.options.best)
        # Tied items may have the mean of their places, such as 2.5.
        if is_half(self.numbers).any():
            rows, items = np.nonzero(is_half(matrix))
            is_lone = (matrix[rows] == matrix[rows, items][:, None]).sum(axis=1) == 1
            if is_lone.any():
                row, item = rows[is_lone][0], items[is_lone][0]
                raise ValueError(
                    f"{locate(int(row))} holds {str(matrix[row, item])!r} in {self.column.name!r}. "
                    f"{RANK_REMEDY} For scores, {_BEST}."
                )
        written = np.nan_to_num(matrix, nan=BLANK).astype(np.int16)
        ranks = count_from_one(written, locate, self.table.notes, self.options)
        if not self.is_named_rank:
            self._doubt(written, ranks)
        # In results, a place that nobody holds was not awarded, or its holder is not listed.
        return close_gaps(ranks) if self.options.unplaced else ranks

    def places(self, others: NDArray[Any], rows: NDArray[np.intp]) -> NDArray[np.intp]:
        """The place that each row's number would take among the others of its ranking."""
        own, rivals = self.keys(self.numbers[rows]), self.keys(others)
        return ((rivals <= own[:, None]) & np.isfinite(rivals)).sum(axis=1) + 1

    def keys(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """Numbers that sort from best to worst, and then those with no place."""
        is_reversed = self.are_scores and self.options.best != "lowest"
        return np.where(np.isnan(numbers), np.inf, -numbers if is_reversed else numbers)

    def _is_word(self, text: str) -> bool:
        if text == cells.NULL or cells.is_status(text):
            return True
        is_number = re.search(r"(?i)\d|^\W?inf(?:inity)?$", text) or cells.to_rank(text) > 0
        return not (is_number or cells.is_blank(text))

    def _doubt(self, written: Ranks, ranks: Ranks) -> None:
        """Nothing in the heading says that these are ranks, and points would be read backwards."""
        odd = tied_rows(ranks) | (ranks.max(axis=1) > (ranks > 0).sum(axis=1))
        odd |= ((written == 0) & (ranks == 0)).any(axis=1)
        where = f"{self.column.name!r} in {self.table.name}"
        if odd.mean() > 0.5:
            raise OptionNeeded(
                f"{where} may hold points, and not ranks. If every number is a score, 0 too, "
                f"{_BEST}. If they are ranks and 0 or a gap means unranked, give the column the "
                'heading "rank".',
                best="highest",
            )
        self.table.notes.append(
            f"{where} was read as ranks, with the lowest first. To settle it, {_BEST}."
        )
