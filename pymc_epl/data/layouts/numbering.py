"""Whether 0 means first or unranked."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.options import Options

BLANK = -1


def is_zero_based(
    numbers: NDArray[Any],
    locate: Callable[[int], str],
    notes: list[str],
    options: Options | None = None,
) -> bool:
    """Whether the rows count from 0. Blank cells are `BLANK`. With options, they may hold ties."""
    zeros = numbers == 0
    width = numbers.shape[1]
    if not zeros.any():
        return False
    rows = np.flatnonzero((numbers > 0).any(axis=1) | (zeros.sum(axis=1) == 1))
    in_order = np.sort(numbers[rows], axis=1)
    is_whole = (in_order == np.arange(width)).all(axis=1)
    if is_whole.all():
        return bool(len(rows))
    n_zeros = zeros[rows].sum(axis=1)
    nearly_all = len(rows) >= 10 and is_whole.mean() >= 0.9
    if options is not None and (in_order[:, 0] == 0).all():
        steps = np.diff(in_order, axis=1)
        # After a tie, ranks either skip (0, 0, 2) or do not (0, 0, 1).
        skips = ((steps == 0) | (in_order[:, 1:] == np.arange(1, width))).all()
        if skips or ((steps <= 1).all() and is_whole.mean() >= 0.5):
            if n_zeros.max() == 1 or (skips and nearly_all):
                return True
            if options.ties and (skips or options.unranked is None):
                return True
            row = int(rows[np.argmax(n_zeros > 1)])
            if options.unranked is None:
                raise _two_readings(locate(row), numbers[row], may_be_unranked=not nearly_all)
            if skips:
                notes.append(
                    f"{locate(row)} holds {_held(numbers[row])!r}, and its zeros were read as "
                    'unranked. If they tie for first place, pass ties="hidden".'
                )
    # Reading such a table from 1 would move each ranker's favourite to last place.
    has_one_zero = n_zeros.max() == 1 and n_zeros.mean() > 0.5 and numbers.max() < width
    # Where blanks mean unranked, 0 is unlikely to mean it too.
    has_blanks = (
        (in_order[:, 0] == BLANK).any() and is_whole.mean() >= 0.3 and n_zeros.mean() >= 0.8
    )
    if has_one_zero or nearly_all or (has_blanks and numbers.max() < width):
        row = int(rows[np.argmin(is_whole)])
        raise ValueError(
            f"The numbers seem to count from 0, but {locate(row)} holds {_held(numbers[row])!r} "
            f"and not each of 0 to {width - 1}. Count from 1, and leave unranked cells blank."
        )
    return False


def _held(row: NDArray[Any]) -> str:
    return " ".join(str(number) for number in row[:20] if number != BLANK)


def _two_readings(where: str, row: NDArray[Any], may_be_unranked: bool) -> OptionNeeded:
    remedy = 'pass unranked="below" instead' if may_be_unranked else "make those cells blank"
    return OptionNeeded(
        f"{where} holds {_held(row)!r}. If ranks count from 0, the zeros tie for first place: "
        f'pass ties="hidden". If ranks count from 1 and 0 means unranked, {remedy}.',
        ties="hidden",
    )
