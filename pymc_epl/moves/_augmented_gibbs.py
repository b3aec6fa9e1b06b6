"""The paper's conjugate update of the supports."""

import math
from dataclasses import dataclass

import numpy as np

from pymc_epl.core.arrays import LINEAR_RANGE, log_gamma_draw
from pymc_epl.core.likelihood.complete import wins_and_waits
from pymc_epl.core.observations import Observations
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats, Ints
from pymc_epl.moves._base import Kernel, Move


@dataclass(frozen=True)
class AugmentedGibbs(Move):
    """Draw a waiting time for each pick, then the supports from their Gamma conditional.

    Section 3.3 of Mollica and Tardella (2018). It needs a Gamma or Dirichlet prior, and makes no
    move if rankings with ties or unreported places have weights that are not whole.

    Parameters
    ----------
    every : int, default 1
        Run on each n-th sweep.
    """

    _name = "augmented_gibbs"

    def _kernel(self, posterior: Posterior) -> Kernel:
        return augmented_gibbs


def _sufficient_statistics(
    rows: Observations, supports: Floats, rho: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """How often each item is picked against a rival, and how long it waits in all."""
    # The n waiting times of a row seen n times matter only through their sum, a Gamma(n).
    gammas = rng.standard_exponential((len(rows.counts), rows.lengths.max(initial=1) - 1))
    if len(repeated := np.flatnonzero(rows.counts != 1)):
        shape = (len(repeated), gammas.shape[1])
        gammas[repeated] = rng.standard_gamma(rows.counts[repeated, None], shape)
    return wins_and_waits(rows.rows, rows.counts, supports, rho[None], gammas)


def conjugate_draw(
    shape: Floats,
    log_rate: Floats,
    log_p: Floats,
    picks: Floats,
    exposure: Floats,
    rng: np.random.Generator,
) -> Floats:
    """New logits given the waits, along the last axis. Old and new ones have a maximum of zero."""
    # The exposure was found with the largest support at one; a draw of the scale corrects it.
    log_largest = log_gamma_draw(shape.sum(axis=-1, keepdims=True), rng)
    log_largest -= np.logaddexp.reduce(log_p + log_rate, axis=-1, keepdims=True)
    log_exposure = np.log(exposure, out=np.full(picks.shape, -math.inf), where=exposure > 0)
    drawn = log_gamma_draw(shape + picks, rng) - np.logaddexp(log_rate, log_exposure - log_largest)
    return drawn - drawn.max(axis=-1, keepdims=True)


def augmented_gibbs(
    posterior: Posterior, state: PosteriorState, rng: np.random.Generator
) -> tuple[PosteriorState, float]:
    if not (posterior.rows.is_complete or posterior.rows.can_impute):
        return state, math.nan
    # Waiting times overflow past this range. Neither leaving nor entering it keeps the balance.
    high = state.log_p.max()
    if high - state.log_p.min() > LINEAR_RANGE:
        return state, 0.0
    prior = posterior.support_prior
    rows = posterior.rows.completed(state.log_p[None], state.rho, rng)
    picks, exposure = _sufficient_statistics(rows, np.exp(state.log_p - high), state.rho, rng)
    log_p = conjugate_draw(prior.shape, prior.log_rate, state.log_p - high, picks, exposure, rng)
    if -log_p.min() > LINEAR_RANGE:
        return state, 0.0
    return PosteriorState(log_p, state.rho), 1.0
