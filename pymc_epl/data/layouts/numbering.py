"""Whether 0 means first or unranked."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLANK = -1


def is_zero_based(numbers: NDArray[Any], locate: Callable[[int], str]) -> bool:
    """Whether every row that is not empty holds 0 to K-1. Blank cells are `BLANK`."""
    zeros = numbers == 0
    width = numbers.shape[1]
    if not zeros.any():
        return False
    rows = np.flatnonzero((numbers > 0).any(axis=1) | (zeros.sum(axis=1) == 1))
    is_whole = (np.sort(numbers[rows], axis=1) == np.arange(width)).all(axis=1)
    if is_whole.all():
        return bool(len(rows))
    n_zeros = zeros[rows].sum(axis=1)
    # Reading such a table from 1 would move each ranker's favourite to last place.
    has_one_zero = n_zeros.max() == 1 and n_zeros.mean() > 0.5 and numbers.max() < width
    if has_one_zero or (len(rows) >= 10 and is_whole.mean() >= 0.9):
        row = int(rows[np.argmin(is_whole)])
        held = " ".join(str(number) for number in numbers[row, :20] if number != BLANK)
        raise ValueError(
            f"The numbers seem to count from 0, but {locate(row)} holds {held!r} and not each of "
            f"0 to {width - 1}. Count from 1, and leave unranked cells blank."
        )
    return False
