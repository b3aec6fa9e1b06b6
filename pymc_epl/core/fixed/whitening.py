"""Coordinates in which a posterior is nearly a standard normal: its Laplace fit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` on first use.
from numpy.typing import NDArray
from scipy import linalg

from pymc_epl.core.fixed.density import Density
from pymc_epl.core.fixed.kernels import WIDEST
from pymc_epl.core.fixed.warp import Warp, apply_warp, fit_warp, pull_back
from pymc_epl.core.ragged import MANY_ITEMS
from pymc_epl.core.types import Floats

_NUDGE = 1e-5
_PROBES = 48
_LANCZOS_STEPS = 50
_MOST_STRETCH = 30.0


class Whitened(NamedTuple):
    density: Density
    mode: Floats
    colour: NDArray[np.float32]  # as `kick_and_drift` takes it
    log_volume: float  # what turns the density of a point into that of a position
    stretch: float  # how much longer than usual a path must be to cross the widest direction
    peak: float  # the log density at the mode
    warp: Warp  # `mode` and `colour` are of points before it

    def evaluate(self, point: Floats, with_value: bool = True) -> tuple[float, Floats, float]:
        """Warp `point` in place. Returns the log density and gradient before, and the Jacobian."""
        items, _, bends = self.warp
        if not len(items):
            return *self.density(point, with_value), 0.0
        log_jacobian = apply_warp(*self.warp, point, scales := np.empty(len(items)))
        value, slope = self.density(point, with_value)
        pull_back(items, bends, scales, slope)
        return value + log_jacobian, slope, log_jacobian

    @property
    def frequency(self) -> float:
        """That of the Gaussian which paths follow exactly. It would only hold a long path back."""
        return float(self.stretch < 1.3)


def _mode(density: Density) -> Floats:
    scale, start = density.rough_curvature**-0.5, np.zeros(len(density.wins))
    if density.tie_prior is not None:
        start[density.n_items :] = density.tie_prior[0]

    def loss(position: Floats) -> tuple[float, Floats]:
        value, slope = density(start + scale * position)
        return (-value, -scale * slope) if math.isfinite(value) else (1e30, np.zeros(len(slope)))

    options = {"ftol": 1e-14, "gtol": 1e-4, "maxiter": 2000}
    found = scipy.optimize.minimize(loss, 0 * start, jac=True, method="L-BFGS-B", options=options)
    mode = start + scale * found.x
    if density.tie_prior is not None and np.ptp(mode[: density.n_items]) > WIDEST / 2:
        raise ValueError(
            'The rankings agree so closely that supports differ by more than ties="draw" can '
            'compute with. Fit fewer items, or use ties="hidden".'
        )
    return mode


def _bending(density: Density, mode: Floats) -> Callable[[Floats], Floats]:
    """The product of the negative Hessian with a direction."""
    slope = density(mode, False)[1]
    return lambda direction: (slope - density(mode + _NUDGE * direction, False)[1]) / _NUDGE


def _dense_colour(curvature: Floats) -> Floats:
    curvature = (curvature + curvature.T) / 2
    try:
        root = linalg.cholesky(curvature, lower=True)
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(curvature)
        root = linalg.cholesky(vectors * np.maximum(values, 0.1) @ vectors.T, lower=True)
    return linalg.lapack.dtrtri(root, lower=True)[0]


def _least_curvature(bend: Callable[[Floats], Floats], scale: np.ndarray, start: Floats) -> float:
    """The smallest eigenvalue in these scales, by Lanczos's method."""
    along: list[float] = []
    current, previous, across = start / linalg.norm(start), 0 * start, [0.0]
    while len(along) < _LANCZOS_STEPS and (not along or across[-1] > 1e-3):
        following = scale * bend(scale * current) - across[-1] * previous
        along.append(float(following @ current))
        following -= along[-1] * current
        across.append(float(linalg.norm(following)))
        previous, current = current, following / max(across[-1], 1e-300)
    return float(linalg.eigvalsh_tridiagonal(np.array(along), np.array(across[1:-1]))[0])


def whiten(density: Density, most_dense: int = MANY_ITEMS) -> Whitened:
    """By the whole Hessian for up to `most_dense` items, and by its diagonal beyond."""
    mode, stretch, n_items = _mode(density), 1.0, density.n_items
    if n_items <= most_dense:
        whole = np.array(list(map(_bending(density, mode), np.eye(len(mode)))))
        colour = _dense_colour(whole).astype(np.float32, order="C")
        diagonal, curvature = np.diag(colour), np.diag(whole)
    else:
        rng, curvature = np.random.default_rng(0), np.zeros(len(mode))
        density.anchor = np.zeros(n_items)
        bend = _bending(density, mode)
        # Each logit's curvature outweighs its couplings, so random signs estimate it well.
        for _ in range(_PROBES):
            signs: Floats = 2.0 * rng.integers(2, size=len(mode)) - 1.0
            curvature += signs * bend(signs) / _PROBES
        for index in range(n_items, len(mode)):
            curvature[index] = bend(np.eye(1, len(mode), index).ravel())[index]
        density.anchor_by(curvature := np.maximum(curvature, 0.05))
        mode[:n_items] -= density.shift(mode) / density.anchor.sum()
        diagonal = (curvature**-0.5).astype(np.float32)
        least = _least_curvature(_bending(density, mode), diagonal, rng.normal(size=len(mode)))
        colour, stretch = diagonal[None], min(0.6 / math.sqrt(max(least, 1e-12)), _MOST_STRETCH)
    log_volume = np.log(diagonal, dtype=np.float64).sum() + math.log(density.anchor.sum())
    peak, warp, tilt = density(mode)[0], fit_warp(density, mode, curvature), np.zeros(len(mode))
    tilt[warp.items] = -warp.bends  # the Jacobian's, which moves the mode
    if len(colour) > 1:
        mode += np.einsum("i,ij->j", np.einsum("ij,j->i", colour, tilt), colour)
    else:
        mode += diagonal**2 * tilt
    return Whitened(density, mode, colour, log_volume, max(stretch, 1.0), peak, warp)
