"""A chain of Hamiltonian steps in whitened coordinates, with jumps between listed orders.

The integrator solves the Gaussian part exactly (Shahbaba, Lan, Johnson and Neal, *Split
Hamiltonian Monte Carlo*), so a posterior that is close to its Laplace fit needs one or two steps.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_epl.core.arrays import accepts
from pymc_epl.core.fixed.kernels import kick_and_drift
from pymc_epl.core.fixed.whitening import Whitened
from pymc_epl.core.types import Floats

_SHORTEST, _LONGEST = 1.3, 2.3  # a little over a quarter of a period, which forgets the start
_MOST_STEPS = 400
_CAREFUL_SHARE, _CAREFUL_STEPS = 0.25, 5
_RARELY = 0.02


class State(NamedTuple):
    order: int  # which of the listed ones
    position: Floats
    point: Floats
    value: float
    slope: Floats
    log_jacobian: float  # the warp's part of `value`


class Chain:
    def __init__(
        self, fits: Sequence[Whitened], order: int, rng: np.random.Generator, wanted: float = 0.8
    ) -> None:
        self.fits, self.rng, self.wanted = fits, rng, wanted
        size = len(fits[0].mode)
        self.state = self.state_at(order, rng.standard_normal(size))
        while not math.isfinite(self.state.value) and self.state.position.any():
            self.state = self.state_at(order, self.state.position / 2)
        self.step_size, self.n_steps, self.chance = min(1.0, 2 * size**-0.25), 0, 0.0
        self._log_steps: list[float] = []
        # An order that Laplace's method puts far beyond its own error is seldom worth a proposal.
        masses = sorted(fit.peak + fit.log_volume for fit in fits)
        self._jump_rate = _RARELY if np.ptp(masses[-2:]) > 30 + size / 4 else 1.0

    def state_at(self, order: int, position: Floats) -> State:
        fit, zeros, point = self.fits[order], np.zeros(len(position)), np.empty(len(position))
        kick_and_drift(fit.mode, fit.colour, 0.0, zeros, 0.0, 0.0, position, zeros.copy(), point)
        return State(order, position, point, *fit.evaluate(point))

    def glide(self) -> None:
        order, position, _, value, slope, log_jacobian = self.state
        fit, rng = self.fits[order], self.rng
        duration = fit.stretch * (_SHORTEST + (_LONGEST - _SHORTEST) * rng.random())
        needed = math.ceil(duration / self.step_size)
        if rng.random() < _CAREFUL_SHARE:  # Long steps suit the bulk, and seldom reach the tails.
            needed = max(needed, _CAREFUL_STEPS)
        self.n_steps, step = min(needed, _MOST_STEPS), duration / needed
        position, point = position.copy(), np.empty(len(position))
        momentum = rng.standard_normal(len(position))
        energy = np.einsum("i,i->", momentum, momentum) / 2 - value
        frame = fit.mode, fit.colour, fit.frequency
        for index in range(self.n_steps):
            kick = step if index else step / 2
            kick_and_drift(*frame, slope, kick, step, position, momentum, point)
            value, slope, log_jacobian = fit.evaluate(point, index == self.n_steps - 1)
        unwarped = np.empty(len(point))
        kinetic = kick_and_drift(*frame, slope, step / 2, 0.0, position, momentum, unwarped)
        log_ratio = float(energy - (kinetic - value))
        self.chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
        if self.chance and accepts(log_ratio, self.rng):
            self.state = State(order, position, point, value, slope, log_jacobian)

    def jump(self) -> None:
        """To the same position under another order, mirrored if that starts from the other end."""
        state, n_orders = self.state, len(self.fits)
        order = int(state.order + self.rng.integers(1, n_orders)) % n_orders
        here, there = self.fits[state.order], self.fits[order]
        ends = [fit.density.rho[0] < fit.density.rho[-1] for fit in (here, there)]
        proposed = self.state_at(order, state.position * (1.0 if ends[0] == ends[1] else -1.0))
        if accepts(proposed.value + there.log_volume - state.value - here.log_volume, self.rng):
            self.state = proposed

    def step(self, *, tuning: bool = False) -> None:
        is_early = tuning and len(self._log_steps) < 20
        if len(self.fits) > 1 and (is_early or self.rng.random() < self._jump_rate):
            self.jump()
        self.glide()
        if tuning:
            change = 2 * (self.chance - self.wanted) / (len(self._log_steps) + 5) ** 0.7
            self.step_size = min(max(self.step_size * math.exp(change), 1e-6), _LONGEST)
            self._log_steps.append(math.log(self.step_size))
        elif self._log_steps:
            self.step_size = math.exp(np.mean(self._log_steps[len(self._log_steps) // 2 :]))
            self._log_steps = []
