"""The information of a likelihood, from its gradient alone."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from pymc_epl.core.types import Floats
from pymc_epl.inference.gaussians import CovFactor

Density = Callable[[Floats, bool], tuple[float, Floats]]  # The flag asks for the value too.
_NUDGE = 1e-5
_PROBES = 48
_LANCZOS_STEPS = 50
_MOST_STRETCH = 30.0


class HessianProduct:
    """Of the negative Hessian at a point, by finite differences."""

    def __init__(self, density: Density, point: Floats) -> None:
        self.density, self.point, self.gradient = density, point, density(point, False)[1]

    def __call__(self, direction: Floats) -> Floats:
        return (self.gradient - self.density(self.point + _NUDGE * direction, False)[1]) / _NUDGE


class DiagonalInformation(NamedTuple):
    """For too many items to hold a matrix. `level` moves them all alike, which rankings ignore."""

    entries: Floats
    level: Floats
    along_level: float
    product: HessianProduct

    def diagonal(self) -> Floats:
        return self.entries


def dense_information(product: HessianProduct, scales: Floats) -> Floats:
    """`scales` are rough standard deviations, which size the differences."""
    whole = np.array([product(step) for step in np.diag(scales)]) / scales[:, None]
    return (whole + whole.T) / 2


def with_curvature_of(
    density: Callable[[Floats], tuple[float, Floats]], point: Floats, information: Any
) -> Any:
    """Add that of another factor, in the coordinates that it feels and where it is positive."""
    slopes = density(point + 0.01 * np.random.default_rng(0).normal(size=len(point)))[1]
    if isinstance(information, DiagonalInformation) or not len(felt := np.flatnonzero(slopes)):
        return information
    product = HessianProduct(lambda at, _: density(at), point)
    picks = sparse.eye_array(len(point), format="csr")[felt]
    rows = np.nan_to_num([product(picks[[at]].toarray()[0])[felt] for at in range(len(felt))])
    values, vectors = linalg.eigh((rows + rows.T) / 2)
    own = sparse.csr_array(vectors * values.clip(0) @ vectors.T)
    return information + picks.T @ own @ picks


def diagonal_information(
    product: HessianProduct, scales: Floats, level: Floats
) -> DiagonalInformation:
    """Each item's curvature outweighs its couplings, so random signs estimate it well."""
    rng, entries = np.random.default_rng(0), np.zeros(len(scales))
    for _ in range(_PROBES):
        signs = 2.0 * rng.integers(2, size=len(scales)) - 1.0
        entries += signs * product(signs * scales) / scales / _PROBES
    # A few coefficients that touch every ranking, such as a tie's, are taken exactly.
    for index in np.flatnonzero(level == 0)[-_PROBES:]:
        step = scales * (np.arange(len(scales)) == index)
        entries[index] = product(step)[index] / scales[index]
    entries = np.maximum(entries, 0.01 / scales**2)
    return DiagonalInformation(entries, level, float(level @ product(level)), product)


def path_stretch(information: DiagonalInformation, prior: Floats, factor: CovFactor) -> float:
    """How much longer a path must be to cross the widest direction, by Lanczos's method."""
    start = np.random.default_rng(0).normal(size=len(prior))
    along: list[float] = []
    current, previous, across = start / linalg.norm(start), 0 * start, [0.0]
    while len(along) < _LANCZOS_STEPS and (not along or across[-1] > 1e-3):
        step = factor.deviation(current)
        following = factor.force(information.product(step) + prior * step) - across[-1] * previous
        along.append(float(following @ current))
        following -= along[-1] * current
        across.append(float(linalg.norm(following)))
        previous, current = current, following / max(across[-1], 1e-300)
    least = linalg.eigvalsh_tridiagonal(np.array(along), np.array(across[1:-1]))[0]
    return min(max(0.6 / math.sqrt(max(least, 1e-12)), 1.0), _MOST_STRETCH)
