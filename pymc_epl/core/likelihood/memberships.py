"""Each ranking's probabilities of belonging to the components of a mixture, and draws of them."""

import math

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE, normalise
from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.likelihood.binary import add_logs
from pymc_epl.core.types import Floats, Indices, Ints


@kernel
def memberships(joint: Floats, counts: Floats) -> tuple[Floats, float]:
    """The shares and the log likelihood, from the probability of each component and ranking."""
    n_components, n_rows = joint.shape
    shares, masses, logs = np.empty((n_rows, n_components)), np.empty(n_rows), np.zeros(n_rows)
    for row in range(n_rows):
        mass = 0.0
        for component in range(n_components):
            mass += joint[component, row]
        masses[row], inverse = mass, 1.0 / mass
        for component in range(n_components):
            shares[row, component] = joint[component, row] * inverse
    add_logs(masses, 1.0, logs)
    total = 0.0
    for row in range(n_rows):
        total += counts[row] * (logs[row] if masses[row] > 0 else math.nan)
    return shares, total


@inner_kernel
def _denominators(
    by_place: Indices, supports: Floats, rho: Ints, left: Floats, out: Floats
) -> None:
    """For each ranking, the product over stages of the support that is left: at first, one."""
    for row in range(len(out)):
        left[row], out[row] = 0.0, 1.0
    stage = len(rho) - 1
    while stage >= 3:  # three stages a pass, which halves the time
        a, b, c = by_place[rho[stage]], by_place[rho[stage - 1]], by_place[rho[stage - 2]]
        for row in range(len(out)):
            first = left[row] + supports[a[row]]
            second = first + supports[b[row]]
            left[row] = third = second + supports[c[row]]
            out[row] *= first * second * third
        stage -= 3
    for earlier in range(stage, 0, -1):
        items = by_place[rho[earlier]]
        for row in range(len(out)):
            left[row] += supports[items[row]]
            out[row] *= left[row]


@kernel
def joint_of_full_rows(by_place: Indices, log_p: Floats, orders: Ints, log_w: Floats) -> Floats:
    """Those probabilities for rankings of all items and shared weights; none if they may underflow.

    Every such ranking has the same numerator, so this takes no logarithm.
    """
    supports, n_rows = normalise(log_p)[0], by_place.shape[1]
    joint, left = np.empty((len(log_p), n_rows)), np.empty(n_rows)
    for component in range(len(log_p)):
        numerator = math.exp(log_w[component])
        for support in supports[component]:
            numerator *= support
        # No denominator is below the numerator, or above one.
        if not numerator > math.exp(-LINEAR_RANGE):
            return np.empty((0, n_rows))
        _denominators(by_place, supports[component], orders[component], left, joint[component])
        for row in range(n_rows):
            joint[component, row] = numerator / joint[component, row]
    return joint


@kernel
def slopes_of_full_rows(by_place: Indices, log_p: Floats, orders: Ints, members: Floats) -> Floats:
    """Each component's gradient in its logits, if it has these weights on those rankings."""
    supports, (n_items, n_rows) = normalise(log_p)[0], by_place.shape
    slopes, left, waits = np.zeros(log_p.shape), np.zeros((n_items + 1, n_rows)), np.empty(n_rows)
    for component in range(len(log_p)):
        own, weights, totals = supports[component], members[component], slopes[component]
        for stage in range(n_items - 1, -1, -1):
            items = by_place[orders[component, stage]]
            for row in range(n_rows):
                left[stage, row] = left[stage + 1, row] + own[items[row]]
        waits[:] = 0.0
        for stage in range(n_items):
            items = by_place[orders[component, stage]]
            for row in range(n_rows):
                waits[row] += weights[row] / left[stage, row]
            for row in range(n_rows):
                totals[items[row]] += waits[row]
        picks = weights.sum()
        for item in range(n_items):
            totals[item] = picks - totals[item] * own[item]
    return slopes


@kernel
def pick_each(shares: Floats, rankings: Ints, uniforms: Floats) -> Ints:
    """For each component, how many of the listed copies of each ranking fall to it."""
    n_rows, n_components = shares.shape
    chosen = np.zeros((n_components, n_rows), dtype=np.int64)
    for copy in range(len(rankings)):
        row, picked, below = np.uint64(rankings[copy]), 0, 0.0
        for component in range(n_components - 1):
            below += shares[row, component]
            picked += uniforms[copy] >= below
        chosen[np.uint64(picked), row] += 1
    return chosen
