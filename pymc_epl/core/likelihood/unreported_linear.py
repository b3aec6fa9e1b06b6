"""The recursion of `unreported` on plain probabilities, several times faster than in logs.

It serves supports of a moderate range, and gives up on a ranking that is too improbable.
"""

import math

import numpy as np

from pymc_epl.core.arrays import Floats, Ints, inner_kernel, kernel
from pymc_epl.core.likelihood.unreported import MAX_UNREPORTED

# Terms lost to underflow are negligible beside a sum above this.
_SMALLEST = 1e-250
# The rows of the workspace. The first four go by subset taken, the others by stage.
_LEFT, _ARRIVAL, _WEIGHT, _VISIT, _REPORTED, _EXPOSURE = range(6)


@kernel
def workspace(n_items: int, n_missing: int) -> Floats:
    return np.empty((6, max(n_items + 1, 1 << n_missing)))


@inner_kernel
def _size(subset: int) -> int:
    size = 0
    while subset:
        subset &= subset - 1
        size += 1
    return size


@inner_kernel
def _forward(
    picks: Ints, missing: Ints, supports: Floats, starts: Ints, n_holes: int, work: Floats
) -> float:
    whole, total = (1 << len(missing)) - 1, 0.0
    work[_LEFT, whole] = 0.0
    for bit in range(len(missing)):
        for later in range(whole, whole - (1 << bit), -1):
            work[_LEFT, later - (1 << bit)] = work[_LEFT, later] + supports[missing[bit]]
    for subset in range(whole + 1):
        level = _size(subset)
        work[_VISIT, subset] = 0.0
        if level > n_holes:
            continue
        weight = 0.0 if subset else 1.0
        for bit in range(len(missing)):
            if subset >> bit & 1:
                weight += work[_WEIGHT, subset ^ 1 << bit] * supports[missing[bit]]
        work[_ARRIVAL, subset] = weight
        for stage in range(starts[level], starts[level + 1]):
            own = supports[picks[stage]] if picks[stage] >= 0 else 1.0
            weight *= own / (work[_REPORTED, stage] + work[_LEFT, subset])
        work[_WEIGHT, subset] = weight
        if level == n_holes:
            work[_VISIT, subset] = weight
            total += weight
    return total


@inner_kernel
def _backward(
    missing: Ints, supports: Floats, starts: Ints, total: float, work: Floats, gradient: Floats
) -> None:
    """Add the missing items' gradient, and each stage's expected inverse denominator."""
    for subset in range((1 << len(missing)) - 1, -1, -1):
        visit = work[_VISIT, subset] / total
        if visit == 0.0:
            continue
        level, waited = _size(subset), 0.0
        for stage in range(starts[level], starts[level + 1]):
            inverse = visit / (work[_REPORTED, stage] + work[_LEFT, subset])
            work[_EXPOSURE, stage] += inverse
            waited += inverse
        for bit in range(len(missing)):
            support = supports[missing[bit]]
            if subset >> bit & 1:
                share = work[_WEIGHT, subset ^ 1 << bit] * support / work[_ARRIVAL, subset]
                work[_VISIT, subset ^ 1 << bit] += work[_VISIT, subset] * share
                gradient[missing[bit]] += visit * share
            else:
                gradient[missing[bit]] -= waited * support


@inner_kernel
def summed_if_in_range(
    picks: Ints, missing: Ints, supports: Floats, starts: Ints, work: Floats, gradient: Floats
) -> float:
    """As `summed_log_likelihood`, or -inf with `gradient` untouched if that is needed instead.

    `picks` stops at the last reported stage. `starts` and `work` are scratch space.
    """
    if len(missing) > MAX_UNREPORTED:
        return -np.inf
    if 1 << len(missing) > work.shape[1]:
        work = workspace(len(supports), len(missing))
    starts[0], n_holes, reported = 0, 0, 0.0
    for stage in range(len(picks)):
        if picks[stage] < 0:
            n_holes += 1
            starts[n_holes] = stage + 1
    starts[n_holes + 1] = len(picks)
    for stage in range(len(picks) - 1, -1, -1):
        reported += supports[picks[stage]] if picks[stage] >= 0 else 0.0
        work[_REPORTED, stage], work[_EXPOSURE, stage] = reported, 0.0
    total = _forward(picks, missing, supports, starts, n_holes, work)
    if not total > _SMALLEST:
        return -np.inf
    if len(gradient):
        _backward(missing, supports, starts, total, work, gradient)
        exposure = 0.0
        for stage in range(len(picks)):
            exposure += work[_EXPOSURE, stage]
            if picks[stage] >= 0:
                gradient[picks[stage]] += 1.0 - exposure * supports[picks[stage]]
    return math.log(total)
