"""Hamiltonian steps on the standardised effects together with their log sds.

With one ranking a ranker, the sd and the population's means lie on a long ridge. Moves that hold
the effects, or their standardised values, cross it in hundreds of sweeps. One long path does.
"""

import math
from collections.abc import Callable

import numpy as np

from pymc_epl.core.types import Floats
from pymc_epl.inference.gaussians import DiagonalFactor
from pymc_epl.inference.hmc import HmcInfo, Laplace, StepSize, hmc_step
from pymc_epl.inference.prior import Prior

_SLOW = 0.75  # an autocorrelation of a log sd from sweep to sweep
_LONGEST = 14.0
_NUDGE = 1e-4
_LOG_SD_RANGE = 100


def needed_stretch(log_sds: Floats) -> float:
    """How long paths should be for sds that moved like these, by (sweep, sd). 0 for no paths."""
    steps = (np.diff(log_sds, axis=0) ** 2).mean(axis=0)
    freedom = (steps / (2 * log_sds.var(axis=0) + 1e-300)).min()  # one less the autocorrelation
    if freedom > 1 - _SLOW:
        return 0.0
    return min(4 / math.sqrt(freedom + 1e-12), _LONGEST)


class NoncentredHmc:
    """Its scales are each coordinate's given the others, from the likelihood's `information`."""

    def __init__(
        self, prior: Prior, information: Floats, point: Floats, sds: Floats, stretch: float
    ) -> None:
        self.prior, self._unit = prior, prior.precision(np.ones(len(sds)))
        of_sds = [2 + information[own.columns] @ point[own.columns] ** 2 for own in prior.spreads]
        precision = np.append(information * self._scales(sds) ** 2 + self._unit, of_sds)
        none = np.zeros(len(precision))
        self._laplace = Laplace(none, DiagonalFactor(precision, none, 0.0), stretch)
        self.step_size = StepSize(16 * len(precision), 0.8)

    def _scales(self, sds: Floats) -> Floats:
        scales = np.ones(len(self._unit))
        for spread, sd in zip(self.prior.spreads, sds, strict=True):
            scales[spread.columns] = sd
        return scales

    def step(
        self,
        likelihood: Callable[[Floats, bool], tuple[float, Floats]],
        point: Floats,
        sds: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats, HmcInfo]:
        size = len(point)

        def density(values: Floats, with_value: bool = True) -> tuple[float, Floats]:
            standard, log_sds = values[:size], values[size:]
            if not np.abs(log_sds).max() < _LOG_SD_RANGE:
                return -math.inf, np.zeros(len(values))
            scales = self._scales(own := np.exp(log_sds))
            value, in_effects = likelihood(standard * scales, with_value)
            gradient = np.append(in_effects * scales, log_sds)
            for at, (columns, log_prior, *_) in enumerate(self.prior.spreads):
                here = log_prior(own[at])
                slope = (log_prior(own[at] * (1 + _NUDGE)) - here) / _NUDGE
                gradient[size + at] = gradient[columns] @ standard[columns] + slope + 1
                value += here + log_sds[at]
            return value + self.prior.add_to(gradient[:size], standard, self._unit), gradient

        values = np.append(point / self._scales(sds), np.log(sds))
        with np.errstate(all="ignore"):
            start = self._laplace.state(values, *density(values))
            moved, info = hmc_step(density, self._laplace, start, self.step_size.value, rng)
        if moved is start:
            return point, sds, info
        sds = np.exp(moved.point[size:])
        return moved.point[:size] * self._scales(sds), sds, info
