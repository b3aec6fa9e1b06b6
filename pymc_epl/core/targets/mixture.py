"""The posterior of a mixture of EPLs, with each ranker's membership summed out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_epl.core.arrays import log_sum, normalise
from pymc_epl.core.likelihood.memberships import (
    joint_of_full_rows,
    memberships,
    pick_each,
    slopes_of_full_rows,
)
from pymc_epl.core.likelihood.open_sets import MOST_ITEMS, count_open_sets, exposures
from pymc_epl.core.observations import Observations
from pymc_epl.core.targets.posterior import Posterior, SupportPrior
from pymc_epl.core.types import Floats, Ints


@dataclass
class MixtureState:
    log_p: Floats  # (component, item)
    orders: Ints  # (component, stage)
    log_w: Floats  # (1, component), or a row for each distinct ranking
    shares: Floats | None = None  # (ranking, component): the probabilities of membership
    log_likelihood: float = 0.0  # known once `shares` is


@dataclass(frozen=True)
class Mixture:
    rows: Observations
    components: list[Posterior]  # their priors; each has no rankings until `given` lends it some
    weight_prior: SupportPrior | None  # None unless the weights are a Dirichlet of ours

    @property
    def has_few_open_sets(self) -> bool:
        return self.rows.are_full and self.rows.n_items <= MOST_ITEMS

    @cached_property
    def support_priors(self) -> tuple[Floats, Floats]:
        """Each component's shapes, and its log rates."""
        priors = [component.support_prior for component in self.components]
        return np.array([own.shape for own in priors]), np.array([own.log_rate for own in priors])

    @cached_property
    def log_choices(self) -> Floats:
        return np.array([component.space.log_choice for component in self.components])

    def _memberships(self, each: Floats, log_w: Floats) -> tuple[Floats, float]:
        """From each component's log likelihood of each ranking."""
        logs = each + log_w.T
        highest = logs.max(axis=0)
        shares, total = memberships(np.exp(logs - highest, order="C"), self.rows.counts)
        return shares, total + float(highest @ self.rows.counts)

    def _quick_memberships(self, state: MixtureState) -> tuple[Floats, float] | None:
        rows = self.rows
        if not rows.are_full or len(state.log_w) > 1:
            return None
        joint = joint_of_full_rows(rows.by_place, state.log_p, state.orders, state.log_w[0])
        return memberships(joint, rows.counts) if len(joint) else None

    def shares(self, state: MixtureState) -> Floats:
        rows = self.rows
        if state.shares is None and (found := self._quick_memberships(state)):
            state.shares, state.log_likelihood = found
        if state.shares is None:
            own = zip(state.log_p, state.orders, strict=True)
            each = np.array([rows.each_log_likelihood(log_p[None], rho)[0] for log_p, rho in own])
            state.shares, state.log_likelihood = self._memberships(each, state.log_w)
        return state.shares

    def log_prior(self, state: MixtureState) -> float:
        total = 0.0 if self.weight_prior is None else self.weight_prior.evaluate(state.log_w[0])[0]
        for component, log_p, rho in zip(self.components, state.log_p, state.orders, strict=True):
            total += component.support_prior.evaluate(log_p)[0] + component.space.log_prior(rho)
        return total

    def log_joint(self, state: MixtureState) -> float:
        self.shares(state)
        return state.log_likelihood + self.log_prior(state)

    def draw_counts(self, state: MixtureState, rng: np.random.Generator) -> Ints:
        """How many copies of each ranking fall to each component."""
        shares, (copies, common) = self.shares(state), self.rows.by_frequency
        drawn = pick_each(shares, copies, rng.random(len(copies)))
        if len(common):
            counts = self.rows.counts[common].astype(np.int64)
            drawn[:, common] = rng.multinomial(counts, shares[common]).T
        return drawn

    def given(self, index: int, counts: Ints) -> Posterior:
        """One component's posterior, were these its rankings."""
        component = self.components[index]
        return Posterior(self.rows.recounted(counts), component.space, component.support_prior)

    def flatten(self, state: MixtureState) -> Floats:
        """The free log-ratios: each component's, then the weights'."""
        parts = [(state.log_p[:, :-1] - state.log_p[:, -1:]).ravel()]
        if self.weight_prior is not None:
            parts.append(state.log_w[0, :-1] - state.log_w[0, -1])
        return np.concatenate(parts)

    def unflatten(self, point: Floats, orders: Ints, log_w: Floats) -> MixtureState:
        """The inverse of `flatten`. `log_w` is kept unless the weights are among the log-ratios."""
        log_p = np.zeros(orders.shape)
        size = log_p[:, :-1].size
        log_p[:, :-1] = point[:size].reshape(len(orders), -1)
        if self.weight_prior is not None:
            ratios = np.append(point[size:], 0.0)
            log_w = (ratios - log_sum(ratios))[None]
        return MixtureState(log_p, orders, log_w)

    def _likelihood_gradient(self, state: MixtureState) -> tuple[float, Floats, Floats]:
        """The log likelihood, each component's part of each ranking, and its gradient."""
        rows = self.rows
        if found := self._quick_memberships(state):
            members = np.multiply(found[0].T, rows.counts, order="C")
            if self.has_few_open_sets:  # a third quicker, which the sushi benchmark's search needs
                visits, wins = count_open_sets(rows.rows, members, state.orders)
                supports = normalise(state.log_p)[0]
                return found[1], members, wins - supports * exposures(visits, supports)
            grads = slopes_of_full_rows(rows.by_place, state.log_p, state.orders, members)
            return found[1], members, grads
        own = zip(state.log_p, state.orders, strict=True)
        pairs = [rows.each_log_likelihood(log_p[None], rho, derive=True) for log_p, rho in own]
        shares, value = self._memberships(np.array([each for each, _ in pairs]), state.log_w)
        members = shares.T * rows.counts
        return value, members, np.array([m @ s for m, (_, s) in zip(members, pairs, strict=True)])

    def gradient(self, state: MixtureState) -> tuple[float, Floats]:
        """`log_joint`, and its gradient in the log-ratios."""
        value, members, grads = self._likelihood_gradient(state)
        parts = [
            (grad + component.support_prior.gradient(log_p)[1])[:-1]
            for grad, component, log_p in zip(grads, self.components, state.log_p, strict=True)
        ]
        if self.weight_prior is not None:
            excess = members.sum(axis=1) - members.sum() * np.exp(state.log_w[0])
            parts.append((excess + self.weight_prior.gradient(state.log_w[0])[1])[:-1])
        return value + self.log_prior(state), np.concatenate(parts)

    def permuted(self, state: MixtureState, labels: Ints) -> MixtureState:
        """Component `labels[g]` becomes component g. Weights that are not ours stay put."""
        if self.weight_prior is None:
            return MixtureState(state.log_p[labels], state.orders[labels], state.log_w)
        shares = None if state.shares is None else np.ascontiguousarray(state.shares[:, labels])
        log_w = np.ascontiguousarray(state.log_w[:, labels])
        return MixtureState(
            state.log_p[labels], state.orders[labels], log_w, shares, state.log_likelihood
        )

    def is_symmetric(self, log_w: Floats) -> bool:
        """Whether the components' labels mean nothing, a priori."""
        weights = log_w if self.weight_prior is None else self.weight_prior.shape[None]
        first, *others = (
            (c.support_prior.shape.tolist(), c.support_prior.log_rate.tolist(), c.space.description)
            for c in self.components
        )
        return bool((weights == weights[:, :1]).all()) and all(other == first for other in others)
