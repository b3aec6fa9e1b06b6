"""Hamiltonian steps on the supports, for posteriors that are too far from their Laplace fit."""

import math

import numpy as np

from pymc_epl.core.targets.posterior import Posterior, State
from pymc_epl.core.types import Floats
from pymc_epl.moves._base import accepts

_DURATION = 1.6  # a quarter of a whitened Gaussian's period, which forgets the start
_MOST_STEPS = 24
_WANTED_ACCEPTANCE = 0.75


class Hamiltonian:
    """Neal (2011), *MCMC using Hamiltonian dynamics*. The order stays as it is."""

    def __init__(self, n_dimensions: int) -> None:
        self.step_size = n_dimensions**-0.25
        self.n_adapted = 0

    def __call__(
        self,
        posterior: Posterior,
        state: State,
        colour: Floats,
        tuning: bool,
        rng: np.random.Generator,
    ) -> State:
        """`colour` is a root of the log-ratios' covariance. It may depend on the order alone."""

        def gradient(log_p: Floats) -> tuple[float, Floats]:
            value, slope = posterior.gradient(log_p, state.rho)
            # Not BLAS, whose rounding can depend on its threads, and so on `cores`.
            return value, np.einsum("ij,i->j", colour, slope[:-1])

        step = self.step_size * rng.uniform(0.6, 1.2)
        log_p, momentum = state.log_p.copy(), rng.standard_normal(len(colour))
        value, force = gradient(log_p)
        energy = np.sum(momentum**2) / 2 - value
        with np.errstate(all="ignore"):
            for _ in range(min(math.ceil(_DURATION / step), _MOST_STEPS)):
                momentum += step / 2 * force
                log_p[:-1] += step * np.einsum("ij,j->i", colour, momentum)
                value, force = gradient(log_p)
                momentum += step / 2 * force
            log_ratio = energy - (np.sum(momentum**2) / 2 - value)
        if tuning:
            self.n_adapted += 1
            chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
            change = (chance - _WANTED_ACCEPTANCE) / (self.n_adapted + 3) ** 0.6
            self.step_size = min(self.step_size * math.exp(change), _DURATION)
        return State(log_p, state.rho) if accepts(log_ratio, rng) else state
