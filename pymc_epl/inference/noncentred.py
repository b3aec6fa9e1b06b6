"""Hamiltonian steps on partly non-centred effects together with their log sds.

With one ranking a ranker, the sd and the population's means lie on a long ridge. Moves that hold
the effects, or their standardised values, cross it in hundreds of sweeps. A path keeps its energy,
so it can only follow the ridge where the density is level along it. Each effect is therefore
divided by its posterior sd given the sd of its population, and not by that sd itself.
"""

import math
from collections.abc import Callable

import numpy as np

from pymc_epl.core.types import Floats
from pymc_epl.inference.gaussians import DiagonalFactor
from pymc_epl.inference.hmc import HmcInfo, Laplace, StepSize, hmc_step
from pymc_epl.inference.prior import Prior

_SLOW = 0.75  # an autocorrelation of a log sd from sweep to sweep
_LONGEST = 6.0  # Two paths go further than one of twice the length.
_SHARE = 0.55  # of a diagonal at the mode, which overstates the information at typical draws
_NUDGE = 1e-4
_LOG_SD_RANGE = 100


def needed_stretch(log_sds: Floats) -> float:
    """How long paths should be for sds that moved like these, by (sweep, sd). 0 for no paths."""
    steps = (np.diff(log_sds, axis=0) ** 2).mean(axis=0)
    freedom = (steps / (2 * log_sds.var(axis=0) + 1e-300)).min()  # one less the autocorrelation
    if freedom > 1 - _SLOW:
        return 0.0
    return min(4 / math.sqrt(freedom + 1e-12), 2 * _LONGEST)


class NoncentredHmc:
    """`information` is the diagonal of the likelihood's."""

    def __init__(
        self, prior: Prior, information: Floats, point: Floats, sds: Floats, stretch: float
    ) -> None:
        self.prior, self._information = prior, _SHARE * information
        scales, shrinkage = self._scales(prior.precision(sds))
        each = (point / scales * shrinkage) ** 2
        of_sds = [2 + (each * (1 - shrinkage))[own.columns].sum() / 2 for own in prior.spreads]
        precision = np.append(np.ones(len(point)), of_sds)
        none = np.zeros(len(precision))
        self.n_paths = math.ceil(stretch / _LONGEST)
        self._laplace = Laplace(none, DiagonalFactor(precision, none, 0.0), stretch / self.n_paths)
        self.step_size = StepSize(16 * len(precision), 0.8)

    def _scales(self, precision: Floats) -> tuple[Floats, Floats]:
        """Each coefficient's sd given the others, and the prior's share of its precision."""
        variances = 1 / (self._information + precision)
        return np.sqrt(variances), precision * variances

    def step(
        self,
        likelihood: Callable[[Floats, bool], tuple[float, Floats]],
        point: Floats,
        sds: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats, HmcInfo]:
        size, prior = len(point), self.prior

        def density(values: Floats, with_value: bool = True) -> tuple[float, Floats]:
            log_sds = values[size:]
            if not np.abs(log_sds).max() < _LOG_SD_RANGE:
                return -math.inf, np.zeros(len(values))
            scales, shrinkage = self._scales(precision := prior.precision(own := np.exp(log_sds)))
            effects, pull = values[:size] * scales, np.zeros(size)
            value, gradient = likelihood(effects, with_value)
            value += prior.add_to(pull, effects, precision) + np.log(scales).sum()
            gradient += pull
            each, in_sds = (gradient * effects + 1) * shrinkage - pull * effects - 1, log_sds.copy()
            for at, (columns, log_prior, *_) in enumerate(prior.spreads):
                here = log_prior(own[at])
                slope = (log_prior(own[at] * (1 + _NUDGE)) - here) / _NUDGE
                in_sds[at] = each[columns].sum() + slope + 1
                value += here + log_sds[at] * (1 - (columns.stop - columns.start))
            return value, np.append(gradient * scales, in_sds)

        values = np.append(point / self._scales(prior.precision(sds))[0], np.log(sds))
        with np.errstate(all="ignore"):
            start = self._laplace.state(values, *density(values))
            step = self.step_size.value * rng.uniform(0.6, 1.2)  # No one size suits every sd.
            moved, info = hmc_step(density, self._laplace, start, step, rng)
        if moved is start:
            return point, sds, info
        sds = np.exp(moved.point[size:])
        return moved.point[:size] * self._scales(prior.precision(sds))[0], sds, info
