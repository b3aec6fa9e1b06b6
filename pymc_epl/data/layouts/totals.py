"""A last row of sums or means, which would pass for one more ranker."""

import re
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import vocabulary
from pymc_epl.data.table import Column, Table

_LABEL = re.compile(
    rf"(?:(?:grand|column|overall) )?{vocabulary.TOTAL.pattern}"
    r"(?: (?:scores?|points|ratings?|ranks?|\(.*\)))?\W*",
    re.IGNORECASE,
)
# Totals may be followed by means, deviations and empty rows.
_LAST_ROWS = 5


def refuse_labelled_totals(table: Table, used: list[Column]) -> None:
    n_rows = len(used[0].values)
    start = max(n_rows - _LAST_ROWS, 1)
    for column in table.columns:
        if column in used or column.values.dtype.kind in "iuf":
            continue
        codes, texts = Column(column.values.iloc[start:], 0).texts
        for row, code in enumerate(codes, start):
            # "Average" may be an answer to another question.
            if _LABEL.fullmatch(label := texts[code]) and _is_footer(column, row, used):
                raise ValueError(f"{table.locate(row)} is labelled {label!r}. Remove that row.")


def refuse_computed_totals(table: Table, scores: NDArray[np.float64]) -> None:
    """Refuse a row near the end that holds the sums or the means of those above it."""
    start = max(len(scores) - _LAST_ROWS, 2)

    # The first column rules out nearly every table, so the others are summed only on demand.
    @cache
    def above(column: int, row: int) -> NDArray[Any]:
        """The sum and the number of the scores above a row."""
        values = scores[0 if row == start else row - 1 : row, column]
        own = np.array([np.nansum(values), np.count_nonzero(~np.isnan(values))])
        return own if row == start else own + above(column, row - 1)

    for row in range(start, len(scores)):
        for kind in ("sums", "means"):
            matches = (_matches(above(i, row), x, kind) for i, x in enumerate(scores[row]))
            if all(matches) and _is_telling(scores[:row], scores[row], kind):
                raise ValueError(
                    f"{table.locate(row)} holds the {kind} of the rows above it. Remove that row. "
                    "If it is a ranker's, move it to the top."
                )


def _is_footer(column: Column, row: int, used: list[Column]) -> bool:
    codes, texts = column.texts
    if np.count_nonzero(codes == codes[row]) > 1:
        return False
    labels = [texts[code] for code in codes[:row][-50:]]
    later = range(row + 1, len(codes))
    is_last = not any(other.text(below) for below in later for other in used)
    return is_last or len(set(labels)) == len(labels) or not any(labels)


def _matches(above: NDArray[np.float64], value: float, kind: str) -> bool:
    total, n_filled = above
    if np.isnan(value) or not n_filled:
        return bool(not n_filled and not value > 0)
    expected = total / (n_filled if kind == "means" else 1)
    # A mean is often rounded. A whole one that was rounded cannot be told from a score.
    decimals = next((n for n in range(1, 7) if round(value, n) == value), 7)
    rounding = 0.51 * 10.0**-decimals if kind == "means" else 0
    return bool(abs(value - expected) <= rounding + 1e-9 * abs(expected))


def _is_telling(above: NDArray[np.float64], row: NDArray[np.float64], kind: str) -> bool:
    """Whether the match is unlikely to be chance."""
    n_scored = np.count_nonzero(np.nan_to_num(above).any(axis=1))
    n_varied = np.count_nonzero(((above != row) & ~np.isnan(above)).any(axis=0) & ~np.isnan(row))
    if kind == "sums":
        return bool(n_scored >= 2 and n_varied >= 2 and n_scored + n_varied >= 5)
    is_fraction = (row % 1 > 0).any()
    return bool(n_varied >= (2 if is_fraction else 4) and n_scored + n_varied >= 5)
