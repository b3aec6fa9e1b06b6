"""Hamiltonian steps on the supports, for posteriors that are too far from their Laplace fit."""

from typing import Any

import numpy as np

from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats
from pymc_epl.inference.hmc import HmcInfo, Laplace, StepSize, hmc_step

_TARGET_ACCEPT = 0.75


class Hamiltonian:
    """The order stays as it is."""

    def __init__(self, n_dimensions: int) -> None:
        self.step_size = StepSize(n_dimensions, _TARGET_ACCEPT)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.step_size = state["step_size"]
        if not isinstance(self.step_size, StepSize):  # as earlier releases pickled it
            self.step_size = StepSize(1, _TARGET_ACCEPT)
            self.step_size.value = state["step_size"]

    def __call__(
        self,
        posterior: Posterior,
        state: PosteriorState,
        laplace: Laplace,
        tuning: bool,
        rng: np.random.Generator,
    ) -> tuple[PosteriorState, HmcInfo]:
        """`laplace` is of the log-ratios, and depends on the order alone."""
        last = state.log_p[-1]

        def density(ratios: Floats, with_value: bool = True) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):
                value, gradient = posterior.gradient(np.append(ratios + last, last), state.rho)
            return value, np.ascontiguousarray(gradient[:-1])

        point = state.log_p[:-1] - last
        start = laplace.state(point, *density(point))
        moved, info = hmc_step(density, laplace, start, self.step_size.value, rng)
        self.step_size.update(info, tuning=tuning)
        if moved is not start:
            state = PosteriorState(np.append(moved.point + last, last), state.rho)
        return state, info
