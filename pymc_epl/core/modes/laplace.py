"""Laplace fits: the mode of a log density and its curvature there."""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy  # It loads `optimize` on first use.

from pymc_epl.core.targets.joint import Gradient
from pymc_epl.core.types import Floats, Ints

FLATTEST = 1e-4  # the least curvature believed in any direction
_OFF_SUPPORT = 1e30  # finite, so that the line search backs off
_DISTINCT = 4.0  # the squared distance between two modes, in standard deviations


class OrderFit(NamedTuple):
    """The posterior of the continuous parameters given the order. `precision` may be empty."""

    rho: Ints
    mode: Floats
    precision: Floats
    log_joint: float
    log_evidence: float

    @classmethod
    def laplace(cls, rho: Ints, mode: Floats, precision: Floats, log_joint: float) -> Self:
        return cls(rho, mode, precision, log_joint, log_joint + log_volume(precision))

    @property
    def start(self) -> tuple[Ints, Floats]:
        return self.rho, self.mode

    def newton_gains(self, gradients: Floats) -> Floats:
        return (gradients.T * np.linalg.solve(self.precision, gradients.T)).sum(axis=0) / 2

    def is_near(self, point: Floats) -> bool:
        """Whether a mode of the same order at this point would be this one."""
        gap = point - self.mode
        return not self.precision.size or float(gap @ self.precision @ gap) < _DISTINCT


def distinct_modes(fits: list[OrderFit]) -> list[OrderFit]:
    """Each possible mode once, the highest first. One order may have several."""
    kept: list[OrderFit] = []
    possible = [fit for fit in fits if math.isfinite(fit.log_evidence)]
    for fit in sorted(possible, key=lambda fit: -fit.log_joint):
        if not any(np.array_equal(fit.rho, own.rho) and own.is_near(fit.mode) for own in kept):
            kept.append(fit)
    return kept


def maximise(
    gradient: Gradient, start: Floats, *, iterations: int = 200, is_precise: bool = False
) -> tuple[Floats, float]:
    """A local maximum of a smooth log density, and its height."""

    def negated(point: Floats) -> tuple[float, Floats]:
        value, grad = gradient(point)
        if not (math.isfinite(value) and np.isfinite(grad).all()):
            return _OFF_SUPPORT, np.zeros_like(point)
        return -value, -grad

    in_value, in_gradient = (1e-14, 1e-4) if is_precise else (1e-10, 1e-3)
    options = {"maxiter": iterations, "ftol": in_value, "gtol": in_gradient}
    found = scipy.optimize.minimize(negated, start, jac=True, method="L-BFGS-B", options=options)
    return found.x, -found.fun if found.fun < _OFF_SUPPORT else -math.inf


def positive_definite(matrix: Floats) -> Floats:
    """The nearest usable precision to a Hessian that is noisy, or taken off a maximum."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix + matrix.T, posinf=0, neginf=0) / 2)
    floor = max(FLATTEST, 1e-12 * np.abs(values).max())
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T


def curvature(
    gradient: Gradient, point: Floats, step: float = 1e-5, *, kinked: bool = False
) -> Floats:
    """The precision at a point, by differences of the gradient.

    A mode may sit on a kink of its prior. With `kinked`, each row is from its flatter side.
    """
    base = gradient(point)[1]

    def differences(size: float) -> Floats:
        shifts = size * np.eye(len(point))
        return np.array([base - gradient(point + shift)[1] for shift in shifts]) / size

    rows = differences(step)
    if kinked:
        other = differences(-step)
        rows = np.where((other.diagonal() < rows.diagonal())[:, None], other, rows)
    return positive_definite(rows)


def log_volume(precision: Floats) -> float:
    """The log integral of a Gaussian of height one."""
    return float(len(precision) * math.log(2 * math.pi) - np.linalg.slogdet(precision)[1]) / 2
