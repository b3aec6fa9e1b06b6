"""A proposal that covers a small posterior whole, whatever the shape of its modes.

The likelihood ignores the scale of the supports, so in a user's variables a mode is often a bent
ridge or a funnel, which one Laplace fit misses. The proposal is a mixture of Student-t laws
that starts from those fits. Rounds of importance sampling refit it, and add a component wherever
it is too thin.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import softmax

from pymc_epl.core.modes.laplace import OrderFit, curvature
from pymc_epl.core.modes.student import StudentMixture
from pymc_epl.core.targets.joint import Joint, JointState, conditional
from pymc_epl.core.types import Floats, Ints

_MOST_FITS = 32
_ROUNDS = 8
_DRAWS = 400  # a round
_NEW_COMPONENTS = 3  # a round
_GOOD_ENOUGH = 0.6  # an acceptance rate
_SCALE_SPREAD = 0.45  # the first guess at the standard deviation of a coordinate that a fit held


def _log_total(values: Floats) -> Floats:
    """Of each column."""
    high = np.maximum(values.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return high + np.log(np.exp(values - high).sum(axis=0))


@dataclass(frozen=True)
class Marginal:
    """A model's density in some coordinates, with the orders of some blocks summed out."""

    coordinates: Ints
    summed: list[int]
    carried: Ints  # the entries of the other orders that a draw sets

    @classmethod
    def of(
        cls, joint: Joint, state: JointState, coordinates: Ints, blocks: list[int]
    ) -> "Marginal":
        parameters = joint.parameters(state.x, state.orders)
        summed, is_carried = [], np.zeros(len(state.orders), dtype=bool)
        for index in blocks:
            block = joint.blocks[index]
            if not block.entangled and block.space(parameters).can_sum(block.rows):
                summed.append(index)
            else:
                is_carried[block.span] = True
        return cls(coordinates, summed, np.flatnonzero(is_carried))

    def placed(self, state: JointState, point: Floats, drawn: Ints) -> JointState:
        x, orders = state.x.copy(), state.orders.copy()
        x[self.coordinates], orders[self.carried] = point, drawn[self.carried]
        return JointState(x, orders)

    def log_density(self, joint: Joint, state: JointState) -> float:
        value = state.log_density
        if value is None:
            value = joint.log_density(state.x, state.orders)
        if self.summed and math.isfinite(value):
            parameters = joint.parameters(state.x, state.orders)
            for block in (joint.blocks[index] for index in self.summed):
                space = block.space(parameters)
                table, total = space.table(block.rows, block.logits(parameters))
                value += total - space.weight(table, state.orders[block.span])
        return value if math.isfinite(value) else -math.inf

    def with_orders(self, joint: Joint, state: JointState, rng: np.random.Generator) -> JointState:
        """Draw the summed orders from their full conditional."""
        parameters, orders = joint.parameters(state.x, state.orders), state.orders.copy()
        for block in (joint.blocks[index] for index in self.summed):
            space = block.space(parameters)
            table = space.table(block.rows, block.logits(parameters))[0]
            orders[block.span] = space.draw(table, rng)[0]
        return JointState(state.x, orders)


@dataclass(frozen=True)
class IndependenceProposal:
    weights: Floats
    means: Floats
    covariances: Floats
    orders: Ints  # a vector for each component
    carried: Ints  # the entries of that vector that come with every draw of its component

    @cached_property
    def _mixture(self) -> StudentMixture:
        size = self.means.shape[1]
        # Rounding must not undo a narrow ridge.
        covariances = self.covariances * (1 + 1e-9 * np.eye(size))
        return StudentMixture(self.weights, self.means, covariances, freedom=6.0 + size / 2)

    def draw(self, n_draws: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Points, and their components' orders."""
        points, components = self._mixture.draw(n_draws, rng)
        return points[:, :-1].copy(), self.orders[components]

    def each(self, points: Floats, orders: Ints) -> Floats:
        """The weighted log density, by component and point."""
        each = self._mixture.log_densities(np.ascontiguousarray(points))[0].T
        if len(self.carried):
            differs = self.orders[:, None, self.carried] != orders[:, self.carried]
            each[differs.any(axis=2)] = -np.inf
        return each

    def log_densities(self, points: Floats, orders: Ints) -> Floats:
        return _log_total(self.each(points, orders))

    def joined(self, weight: float, mean: Floats, covariance: Floats, orders: Ints) -> Self:
        return type(self)(
            np.append((1 - weight) * self.weights, weight),
            np.vstack([self.means, mean]),
            np.concatenate([self.covariances, covariance[None]]),
            np.vstack([self.orders, orders]),
            self.carried,
        )

    def refitted(self, prior: Self, points: Floats, orders: Ints, weights: Floats) -> Self:
        """One step of EM on weighted draws. A component that few support stays near its `prior`."""
        each = self.each(points, orders)
        shares, size = np.exp(each - _log_total(each)) * weights, points.shape[1]
        masses = shares.sum(axis=1) + 1e-100
        shares /= masses[:, None]
        support = shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + 1e-100)
        shares *= self._mixture.latent_precisions(each.T).T * support[:, None]
        means = (shares @ points + size * prior.means) / (shares.sum(axis=1)[:, None] + size)
        offsets, firmness = points - means[:, None], 5 + size**2 / 3
        scatter = (offsets * shares[..., None]).mT @ offsets + firmness * prior.covariances
        covariances = scatter / (support + firmness)[:, None, None]
        masses += 0.01 / len(masses)
        return replace(self, weights=masses / masses.sum(), means=means, covariances=covariances)


def _first_proposal(
    joint: Joint, marginal: Marginal, fitted: Ints, placed: list[tuple[Floats, OrderFit]]
) -> IndependenceProposal:
    """The fits, each elongated along the path that its mode takes as the held scales change."""
    is_fitted, fits = np.isin(marginal.coordinates, fitted), [fit for _, fit in placed]
    means, covariances = [], []
    for x, fit in placed:
        covariance = np.zeros((len(is_fitted), len(is_fitted)))
        covariance[np.ix_(is_fitted, is_fitted)] = given = np.linalg.inv(fit.precision)
        level = joint.gradient(x, fit.rho)[1][fitted]
        for held in np.flatnonzero(~is_fitted):
            path, shifted = np.zeros(len(is_fitted)), x.copy()
            path[held] = 1.0
            shifted[marginal.coordinates[held]] += 1e-5
            change = joint.gradient(shifted, fit.rho)[1][fitted] - level
            path[is_fitted] = given @ np.nan_to_num(change, posinf=0, neginf=0) / 1e-5
            covariance += _SCALE_SPREAD**2 * np.outer(path, path)
        means.append(x[marginal.coordinates])
        covariances.append(covariance)
    weights = softmax([0.8 * fit.log_evidence for fit in fits]) + 0.05 / len(fits)
    orders = np.array([fit.rho for fit in fits])
    return IndependenceProposal(
        weights / weights.sum(), np.array(means), np.array(covariances), orders, marginal.carried
    )


def fit_proposal(
    joint: Joint,
    marginal: Marginal,
    fitted: Ints,
    placed: list[tuple[Floats, OrderFit]],
    rng: np.random.Generator,
) -> tuple[IndependenceProposal, float]:
    """The proposal from fits of the coordinates `fitted`, and the acceptance rate it promises."""
    placed = sorted(placed, key=lambda pair: -pair[1].log_evidence)[:_MOST_FITS]
    proposal = prior = _first_proposal(joint, marginal, fitted, placed)
    rest = placed[0][0]
    used: list[IndependenceProposal] = []
    points, orders = proposal.draw(0, rng)
    heights = proposed = np.empty(0)
    for _ in range(_ROUNDS):
        # A mode that looks light so far gets more than its share, in case it is only ill fitted.
        used.append(replace(proposal, weights=softmax(0.6 * np.log(proposal.weights))))
        new, new_orders = used[-1].draw(_DRAWS, rng)
        states = (
            marginal.placed(JointState(rest, drawn), point, drawn)
            for point, drawn in zip(new, new_orders, strict=True)
        )
        values = np.array([marginal.log_density(joint, state) for state in states])
        if not np.isfinite(values).any():
            return proposal, 0.0
        # Every draw is weighed as if it came from all the rounds' proposals together.
        earlier = np.logaddexp(proposed, used[-1].log_densities(points, orders))
        each = np.array([old.log_densities(new, new_orders) for old in used])
        proposed, heights = np.append(earlier, _log_total(each)), np.append(heights, values)
        points, orders = np.vstack([points, new]), np.vstack([orders, new_orders])

        flows = np.outer(
            softmax(values - each[-1]), softmax(proposal.log_densities(new, new_orders) - each[-1])
        )
        acceptance = float(np.minimum(flows, flows.T).sum())
        for _ in range(0 if acceptance > _GOOD_ENOUGH else _NEW_COMPONENTS):
            thin = np.argmax(2 * heights - proposed - proposal.log_densities(points, orders))
            state = marginal.placed(JointState(rest, orders[thin]), points[thin], orders[thin])
            state = marginal.with_orders(joint, state, rng)
            parent = proposal.each(points[[thin]], orders[[thin]]).argmax()
            # The curvature here, kept from being flatter than the nearest component is wide.
            ridge = np.diag(1 / np.diag(proposal.covariances[parent]))
            gradient = conditional(joint, state.x, state.orders, marginal.coordinates)
            covariance = np.linalg.inv(curvature(gradient, points[thin]) + ridge)
            proposal, prior = (
                old.joined(0.1, points[thin], covariance, state.orders) for old in (proposal, prior)
            )
        weights = softmax(heights - proposed)
        weights = np.minimum(weights, np.sort(weights)[-8] + 1e-100)
        for _ in range(3):
            proposal = proposal.refitted(prior, points, orders, weights / weights.sum())
        if acceptance > _GOOD_ENOUGH:
            break
    return proposal, acceptance
