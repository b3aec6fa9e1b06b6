"""Tell points and ratings from ranks, which run the other way."""

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.table import Table
from pymc_epl.data.ties import Ranks, close_gaps, tied_rows

_SAMPLE_ROWS = 1000


def refuse_points(table: Table, ranks: Ranks) -> None:
    """Raise if many rows hold numbers that no ranking would, and warn if a few do."""
    step = len(ranks) // _SAMPLE_ROWS + 1
    sample = ranks[::step]
    n_filled = np.count_nonzero(sample.any(axis=1))

    def question(odd: NDArray[np.bool_]) -> str:
        row = int(np.argmax(odd))
        held = " ".join(map(str, np.sort(sample[row][sample[row] > 0])[:12]))
        return (
            f"{table.locate(row * step)} holds {held!r}, which skips numbers. If they "
            'are points or ratings, with the highest best, pass layout="scores". If they are '
            'ranks, pass layout="ranks".'
        )

    ratings = _like_ratings(sample)
    for odd, share in ((_like_points(sample), 0.8), (ratings, 0.25)):
        if odd.sum() > max(share * n_filled, 1):
            raise OptionNeeded(question(odd), layout="scores")
    if ratings.sum() > 0.02 * n_filled:
        table.notes.append(f"The numbers were read as ranks, but {question(ratings)}")


def _like_points(ranks: Ranks) -> NDArray[np.bool_]:
    """Rows such as 12, 10, 8, 7, which skip numbers and share out one total."""
    top, totals = ranks.max(axis=1), ranks.sum(axis=1)
    shifts = ranks - close_gaps(ranks)
    # The best few and the worst few leave one gap, and end in last place.
    is_both_ends = (top == ranks.shape[1]) & (ranks == 1).any(axis=1)
    is_both_ends &= ((shifts == 0) | (shifts == shifts.max(axis=1, keepdims=True))).all(axis=1)
    is_usual = totals == np.argmax(np.bincount(totals[totals > 0], minlength=1))
    skips = (top > (ranks > 0).sum(axis=1)) & ~is_both_ends & ~tied_rows(ranks)
    return skips & (is_usual | (top > ranks.shape[1]))


def _like_ratings(ranks: Ranks) -> NDArray[np.bool_]:
    """Rows such as 2, 4, 4, 5, whose ties are numbered in none of the usual ways."""
    ranked, top = ranks > 0, ranks.max(axis=1, keepdims=True)
    worst = ranked.sum(axis=1, keepdims=True) + 1 - close_gaps((top + 1 - ranks) * ranked)
    # Any number may stand for the places after the last.
    is_shared_place = ((close_gaps(ranks) <= ranks) & (ranks <= worst)) | (ranks == top) | ~ranked
    steps = np.diff(np.sort(ranks, axis=1), axis=1, prepend=0)
    return tied_rows(ranks) & ~is_shared_place.all(axis=1) & (steps > 1).any(axis=1)
