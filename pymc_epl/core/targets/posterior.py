"""The posterior of one set of supports and one order, under a Gamma or Dirichlet prior.

The likelihood sees only ratios of supports, so their scale is integrated out: every density here
is one of the K-1 log-ratios, and takes `log_p` with any constant added. Independent
Gamma(shape, rate) supports and a Dirichlet(shape) then differ only in `rate`.
"""

import math

import numpy as np
from scipy.special import gammaln

from pymc_epl.core.arrays import log_gamma_draw
from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.complete import log_likelihood_derivatives
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.types import Floats, Ints


@kernel
def support_prior(log_p: Floats, shape: Floats, log_rate: Floats) -> tuple[float, float]:
    """The log density of the log-ratios less its constant, and the log of `rate @ p`."""
    high, total, linear, concentration = -np.inf, 0.0, 0.0, 0.0
    for item in range(len(log_p)):
        high = max(high, log_p[item] + log_rate[item])
    for item in range(len(log_p)):
        shifted = log_p[item] + log_rate[item] - high
        total += math.exp(shifted)
        linear += shape[item] * shifted
        concentration += shape[item]
    return linear - concentration * math.log(total), high + math.log(total)


class SupportPrior:
    """`rate * p`, normalised, is Dirichlet(shape). Its sum is independent of all else."""

    def __init__(self, shape: Floats, rate: Floats | None = None) -> None:
        self.shape = np.array(shape, dtype=np.float64)
        self.log_rate = np.zeros(len(shape)) if rate is None else np.log(rate, dtype=np.float64)
        self.concentration = float(self.shape.sum())
        self.constant = math.lgamma(self.concentration) - float(gammaln(self.shape).sum())

    def evaluate(self, log_p: Floats) -> tuple[float, float]:
        """The log density of the log-ratios, and the log of `rate @ p`."""
        density, log_scale = support_prior(log_p, self.shape, self.log_rate)
        return density + self.constant, log_scale

    def gradient(self, log_p: Floats) -> tuple[float, Floats]:
        density, log_scale = self.evaluate(log_p)
        return density, self.shape - self.concentration * np.exp(log_p + self.log_rate - log_scale)

    def derivatives(self, log_p: Floats) -> tuple[float, Floats, Floats]:
        """Value, gradient and negative Hessian."""
        density, grad = self.gradient(log_p)
        expected = self.shape - grad
        return density, grad, np.diag(expected) - np.outer(expected, expected) / self.concentration


def draw_log_scales(concentrations: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draws of the log of `rate @ p` for Gamma supports, and their log densities."""
    drawn = log_gamma_draw(concentrations, rng)
    return drawn, concentrations * drawn - np.exp(drawn) - gammaln(concentrations)


class PosteriorState:
    """A point of the chain, and what is known about it. A move makes a new one to change it."""

    __slots__ = ("log_p", "prior", "rho", "table", "weight")

    def __init__(
        self,
        log_p: Floats,
        rho: Ints,
        prior: tuple[float, float] | None = None,
        table: tuple[Floats, float] | None = None,
        weight: float | None = None,
    ) -> None:
        self.log_p = log_p
        self.rho = rho
        self.prior = prior
        self.table = table
        self.weight = weight


State = PosteriorState  # Moves written for 0.1 import it by this name.


class Posterior:
    """Evaluates states, and leaves each result in the state for the next move to reuse."""

    def __init__(self, rows: Observations, space: OrderSpace, prior: SupportPrior) -> None:
        self.rows = rows
        self.space = space
        self.support_prior = prior
        self.can_sum = space.can_sum(rows)

    def prior(self, state: PosteriorState) -> tuple[float, float]:
        if state.prior is None:
            state.prior = self.support_prior.evaluate(state.log_p)
        return state.prior

    def table(self, state: PosteriorState) -> tuple[Floats, float]:
        if state.table is None:
            state.table = self.space.table(self.rows, state.log_p[None])
        return state.table

    def log_marginal(self, state: PosteriorState) -> float:
        """The log posterior of the supports with the order summed out. Needs `can_sum`."""
        return self.table(state)[1] + self.prior(state)[0]

    def log_joint(self, state: PosteriorState) -> float:
        """The log posterior of the supports and the order, times the evidence."""
        if state.weight is None:
            if state.table is not None:
                state.weight = self.space.weight(state.table[0], state.rho)
            else:
                state.weight = self.space.log_prior(state.rho)
                # An order that is ruled out may also be one that cannot be afforded.
                if state.weight > -math.inf:
                    state.weight += self.rows.log_likelihood(state.log_p[None], state.rho)
        return state.weight + self.prior(state)[0]

    def redraw_order(self, state: PosteriorState, rng: np.random.Generator) -> PosteriorState:
        """A Gibbs update of the order: an exact draw wherever `can_sum`."""
        if self.can_sum:
            rho, weight = self.space.draw(self.table(state)[0], rng)
            return PosteriorState(state.log_p, rho, state.prior, state.table, weight)
        rho = self.space.resample(self.rows, state.log_p[None], state.rho, rng)
        return PosteriorState(state.log_p, rho, state.prior)

    def imputed(self, state: PosteriorState, rng: np.random.Generator) -> "Posterior":
        """Given a draw of the unreported places. What the state has cached does not hold for it."""
        rows = self.rows.completed(state.log_p[None], state.rho, rng)
        return Posterior(rows, self.space, self.support_prior)

    def gradient(self, log_p: Floats, rho: Ints) -> tuple[float, Floats]:
        """`log_joint` and its gradient in `log_p`."""
        prior, prior_grad = self.support_prior.gradient(log_p)
        value, [grad] = self.rows.gradient(log_p[None], rho)
        return value + prior + self.space.log_prior(rho), grad + prior_grad

    def derivatives(self, log_p: Floats, rho: Ints) -> tuple[float, Floats, Floats]:
        """`log_joint` less the order's prior, its gradient and negative Hessian. Complete rows."""
        rows = self.rows
        value, gradient, information = log_likelihood_derivatives(
            rows.rows, rows.counts, log_p[None], rho[None]
        )
        prior, prior_gradient, prior_information = self.support_prior.derivatives(log_p)
        return value + prior, gradient + prior_gradient, information + prior_information
