"""What a move of your own sees and returns."""

import math
from typing import NamedTuple

import numpy as np

from pymc_epl.core.targets import posterior as inner
from pymc_epl.core.types import Floats, Ints


class State(NamedTuple):
    """A point of the chain.

    Attributes
    ----------
    log_p : ndarray of shape (K,)
        The log supports. Only their differences count, so adding a constant changes nothing.
    rho : ndarray of int, shape (K,)
        The reference order.
    """

    log_p: Floats
    rho: Ints


class Info(NamedTuple):
    """What a move reports.

    Attributes
    ----------
    accepted : bool or float
        The share of its proposals that it accepted; NaN if it made none.
    """

    accepted: float


class Target:
    """The posterior that a move must leave unchanged. Moves are given one, and never make one.

    ``log_density(state)`` is the log posterior of the order and the differences of the log
    supports, up to a constant; it is ``-inf`` for an order that the prior rules out.
    ``gradient(state)`` is its gradient in ``log_p``.
    """

    def __init__(self, posterior: inner.Posterior) -> None:
        self._posterior = posterior

    def _inside(self, state: State) -> inner.PosteriorState:
        log_p, rho = np.array(state.log_p, dtype=np.float64), np.array(state.rho, dtype=np.int64)
        if not log_p.shape == rho.shape == (self._posterior.space.n_items,):
            raise ValueError(
                f"A state has `log_p` of shape {log_p.shape} and `rho` of shape {rho.shape}. "
                f"Give each {self._posterior.space.n_items} entries, one for each item."
            )
        return inner.PosteriorState(log_p, rho)

    def _allows(self, state: inner.PosteriorState) -> bool:
        return bool(np.isfinite(state.log_p).all()) and self._posterior.space.contains(state.rho)

    def log_density(self, state: State) -> float:
        own = self._inside(state)
        return self._posterior.log_joint(own) if self._allows(own) else -math.inf

    def gradient(self, state: State) -> Floats:
        own = self._inside(state)
        if not self._allows(own):
            return np.full(len(own.log_p), np.nan)
        return self._posterior.gradient(own.log_p, own.rho)[1]
