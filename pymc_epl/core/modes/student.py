"""A mixture of multivariate Student-t laws: the proposal of every jump and importance sampler.

A point may have one more entry than the means, from which the others are measured. So log supports
stand for their ratios to the last one. Draws have that entry, at zero.
"""

import math
from typing import Self

import numpy as np
from scipy.special import softmax

from pymc_epl.core.arrays import log_sum
from pymc_epl.core.compiling import inner_kernel, kernel
from pymc_epl.core.types import Floats, Ints


@inner_kernel
def _squared_distance(whiten: Floats, component: int, offset: Floats) -> float:
    total = 0.0
    for row in range(len(offset)):
        projected = 0.0
        for column in range(len(offset)):
            projected += whiten[component, row, column] * offset[column]
        total += projected * projected
    return total


@kernel
def _log_densities(
    points: Floats, means: Floats, whiten: Floats, constants: Floats, freedom: float
) -> tuple[Floats, Floats]:
    n_components, size = means.shape
    each, total = np.empty((len(points), n_components)), np.empty(len(points))
    offset = np.empty(size)
    for point in range(len(points)):
        reference = points[point, size] if points.shape[1] > size else 0.0
        for component in range(n_components):
            for axis in range(size):
                offset[axis] = points[point, axis] - reference - means[component, axis]
            spread = 1.0 + _squared_distance(whiten, component, offset) / freedom
            each[point, component] = constants[component] - (freedom + size) / 2 * math.log(spread)
        total[point] = log_sum(each[point])
    return each, total


@kernel
def _placed(noise: Floats, components: Ints, means: Floats, cov_factor: Floats) -> Floats:
    """Not BLAS, whose rounding can depend on its threads, and so on `cores`."""
    n_draws, size = noise.shape
    points = np.zeros((n_draws, size + 1))
    for draw in range(n_draws):
        component = components[draw]
        for row in range(size):
            offset = 0.0
            for column in range(row + 1):
                offset += cov_factor[component, row, column] * noise[draw, column]
            points[draw, row] = means[component, row] + offset
    return points


class StudentMixture:
    def __init__(
        self, weights: Floats, means: Floats, covariances: Floats, freedom: float | None = None
    ) -> None:
        self.weights = weights / weights.sum()
        self.means = np.ascontiguousarray(means)
        self.covariances = covariances
        size = means.shape[1]
        # Tails heavy enough to be safe, yet the radius stays close to a Gaussian's in any size.
        self.freedom = freedom = freedom or 20.0 + 4.0 * size
        self.cov_factor = np.linalg.cholesky(covariances)
        self._whiten = np.ascontiguousarray(np.linalg.inv(self.cov_factor))
        self._constants = (
            np.log(self.weights)
            - np.log(np.diagonal(self.cov_factor, axis1=1, axis2=2)).sum(axis=1)
            + math.lgamma((freedom + size) / 2)
            - math.lgamma(freedom / 2)
            - size / 2 * math.log(freedom * math.pi)
        )

    def log_densities(self, points: Floats) -> tuple[Floats, Floats]:
        """Each component's weighted log density at each point, and the mixture's."""
        return _log_densities(points, self.means, self._whiten, self._constants, self.freedom)

    def latent_precisions(self, each: Floats) -> Floats:
        """From the components' log densities: the weight that EM gives a point in each of them."""
        total = self.freedom + self.means.shape[1]
        return total / self.freedom * np.exp(2 * (each - self._constants) / total)

    def draw(self, n_draws: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Points, and the components that made them."""
        size = self.means.shape[1]
        components = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(n_draws))
        noise = rng.standard_normal((n_draws, size))
        noise *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (n_draws, 1)))
        return _placed(noise, components, self.means, self.cov_factor), components

    def refitted(self, points: Floats, n_effective: float) -> Self:
        """The mixture moved towards draws of the posterior, as far as their number warrants.

        Overlapping components each see few draws, so all those around one mode share a
        correction: a shift, and a scaling that is shrunk towards a multiple of the identity.
        """
        each, _ = self.log_densities(points)
        shares = softmax(each, axis=1)
        usage = shares.mean(axis=0)
        means, covariances = self.means.copy(), self.covariances.copy()
        for members in _clusters(shares):
            point_weights = shares[:, members].sum(axis=1)
            n_cluster = n_effective * point_weights.mean()
            if n_cluster < 10:
                continue
            mix = usage[members] / usage[members].sum()
            centre = mix @ means[members]
            offsets = means[members] - centre
            spread = np.tensordot(mix, covariances[members], 1) + (offsets.T * mix) @ offsets
            cov_factor = np.linalg.cholesky(spread)
            white = np.linalg.solve(cov_factor, (points[:, :-1] - points[:, -1:] - centre).T).T
            shift, scaling = _shrunk_moments(white, point_weights / point_weights.sum(), n_cluster)
            change = cov_factor @ scaling @ np.linalg.inv(cov_factor)
            means[members] = centre + cov_factor @ shift + offsets @ change.T
            covariances[members] = change @ covariances[members] @ change.T
        trust = 0.8 * n_effective / (n_effective + 50)
        weights = trust * usage + (1 - trust) * self.weights
        return type(self)(weights, means, covariances, self.freedom)


def _clusters(shares: Floats) -> list[Ints]:
    """Components grouped with the heaviest one whose draws they share."""
    overlap = shares.T @ shares
    usage = shares.sum(axis=0)
    free = usage > 0
    clusters = []
    for leader in np.argsort(-usage):
        if free[leader]:
            members = free & (overlap[leader] >= 0.1 * usage * usage[leader] / len(shares))
            free &= ~members
            clusters.append(np.flatnonzero(members))
    return clusters


def _shrunk_moments(white: Floats, weights: Floats, n_effective: float) -> tuple[Floats, Floats]:
    """Mean and root covariance of nearly standard points, less what noise alone would give."""
    size = white.shape[1]
    mean = weights @ white
    centred = white - mean
    covariance = (centred.T * weights) @ centred
    scale = np.trace(covariance) / size
    excess = covariance - scale * np.eye(size)
    noise = scale**2 * size * (size + 1) / n_effective
    kept = max(0.0, 1.0 - noise / max(np.sum(excess**2), 1e-12))
    scale = (n_effective * size * scale + 50) / (n_effective * size + 50)
    values, vectors = np.linalg.eigh(scale * np.eye(size) + kept * excess)
    mean *= max(0.0, 1.0 - size / n_effective / max(mean @ mean, 1e-12))
    return mean, (vectors * np.sqrt(np.maximum(values, 0.25))) @ vectors.T
