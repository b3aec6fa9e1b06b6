"""Each ranking's probabilities of belonging to the components of a mixture, and draws of them."""

import math

import numpy as np

from pymc_epl.core.arrays import (
    LINEAR_RANGE,
    Floats,
    Indices,
    Ints,
    inner_kernel,
    kernel,
    normalise,
)


@kernel
def memberships(each: Floats, log_w: Floats, counts: Ints) -> tuple[Floats, float]:
    """The shares and the log likelihood, from each component's log likelihood of each ranking."""
    n_components, n_rows = each.shape
    shares, total = np.empty((n_rows, n_components)), 0.0
    for row in range(n_rows):
        high, mass = -np.inf, 0.0
        for component in range(n_components):
            shares[row, component] = (
                each[component, row] + log_w[min(row, len(log_w) - 1), component]
            )
            high = max(high, shares[row, component])
        for component in range(n_components):
            shares[row, component] = np.exp(shares[row, component] - high)
            mass += shares[row, component]
        for component in range(n_components):
            shares[row, component] /= mass
        total += counts[row] * (high + np.log(mass))
    return shares, total


@inner_kernel
def _denominators(
    by_place: Indices, supports: Floats, rho: Ints, left: Floats, out: Floats
) -> None:
    """For each ranking, the product over stages of the support that is left."""
    for row in range(len(out)):
        left[row], out[row] = 0.0, 1.0
    for stage in range(len(rho) - 1, -1, -1):
        items = by_place[rho[stage]]
        for row in range(len(out)):
            left[row] += supports[items[row]]
            out[row] *= left[row]


@kernel
def full_memberships(
    by_place: Indices, log_p: Floats, orders: Ints, log_w: Floats, counts: Ints
) -> tuple[Floats, float]:
    """As `memberships`, for rankings of all items and shared weights; NaN if it could underflow.

    Every such ranking has the same numerator, so this takes one logarithm per ranking.
    """
    n_components, n_rows = len(log_p), len(counts)
    supports = normalise(log_p)[0]
    shares, total = np.empty((n_rows, n_components)), 0.0
    each, left, mass = np.empty((n_components, n_rows)), np.empty(n_rows), np.zeros(n_rows)
    for component in range(n_components):
        numerator = math.exp(log_w[component])
        for support in supports[component]:
            numerator *= support
        # No denominator is below the numerator, or above one.
        if not numerator > math.exp(-LINEAR_RANGE):
            return shares, np.nan
        _denominators(by_place, supports[component], orders[component], left, each[component])
        for row in range(n_rows):
            each[component, row] = numerator / each[component, row]
            mass[row] += each[component, row]
    for row in range(n_rows):
        total += counts[row] * math.log(mass[row])
        inverse = 1.0 / mass[row]
        for component in range(n_components):
            shares[row, component] = each[component, row] * inverse
    return shares, total


@kernel
def pick_each(shares: Floats, uniforms: Floats) -> Ints:
    """For each component, 1 at the rankings that fall to it."""
    n_rows, n_components = shares.shape
    chosen = np.zeros((n_components, n_rows), dtype=np.int64)
    for row in range(n_rows):
        picked, below = 0, 0.0
        for component in range(n_components - 1):
            below += shares[row, component]
            picked += uniforms[row] >= below
        chosen[picked, row] = 1
    return chosen
