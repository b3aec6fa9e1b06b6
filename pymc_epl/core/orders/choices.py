"""Compiled steps on a constrained order's choices, which NumPy is too slow to take every sweep."""

import numpy as np

from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.types import Floats, Ints


@inner_kernel
def _is_top(rho: Ints, stage: int) -> bool:
    return rho[stage] < rho[stage + 1]


@kernel
def log_prior(rho: Ints, log_choice: Floats) -> float:
    total = 0.0
    for stage in range(len(log_choice)):
        total += log_choice[stage, 0 if _is_top(rho, stage) else 1]
    return total


@kernel
def distances(rho: Ints, others: Ints) -> Ints:
    """At how many stages each of `others` chooses otherwise."""
    result = np.zeros(len(others), dtype=np.int64)
    for other in range(len(others)):
        for stage in range(len(rho) - 1):
            result[other] += _is_top(rho, stage) != _is_top(others[other], stage)
    return result


@kernel
def transport(rho: Ints, source: Ints, target: Ints) -> Ints:
    """Each row of `rho` with its choice flipped wherever `source` and `target` differ."""
    result = np.empty_like(rho)
    for row in range(len(rho)):
        top, bottom = 0, rho.shape[1] - 1
        for stage in range(rho.shape[1] - 1):
            differ = _is_top(source[row], stage) ^ _is_top(target[row], stage)
            is_top = _is_top(rho[row], stage) ^ differ
            result[row, stage] = top if is_top else bottom
            top, bottom = top + is_top, bottom - 1 + is_top
        result[row, -1] = top
    return result
