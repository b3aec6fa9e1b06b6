"""The jump between distant modes of any model: a map from one Laplace fit to another.

The fits only shape the proposal. The whole model's density accepts it, so a poor fit costs
acceptance and never correctness.
"""

import contextlib
import math

import numpy as np
from scipy.special import softmax

from pymc_epl.core.arrays import log_sum, pick
from pymc_epl.core.modes.joint import JointLaplaceMixture, find_joint_modes
from pymc_epl.core.modes.scales import moving_coordinates
from pymc_epl.core.targets.joint import Joint, JointState, with_density, with_values
from pymc_epl.core.targets.order_block import OrderBlock
from pymc_epl.core.types import Floats, Ints
from pymc_epl.moves._base import Adaptive, accepts, plain_gain, some_of
from pymc_epl.moves._independence import IndependenceSampler

_SEARCHES = (60, 300)  # tuning sweeps at which a hierarchy's modes are found again
_WHOLE_TRIES = 2
_MOST_GROUPS = 64
_LARGEST = 32  # coordinates of a sampler; twice as many where the maps are seldom accepted
_MOST_SAMPLERS = 6
_USELESS, _AMPLE = 0.02, 0.35  # a sampler's acceptance rates
_SLIGHT = 7.0  # nats below the best fit, at which another is not worth a sampler
_ORDER_PENALTY = 2.0  # per stage at which the chain's orders differ from a mode's


class _Map:
    """The affine maps between the modes of one mixture."""

    def __init__(self, joint: Joint, laplace: JointLaplaceMixture) -> None:
        fits = laplace.modes.fits + laplace.modes.minor
        self.laplace = laplace
        self.coordinates = laplace.coordinates
        self.means = np.array([fit.mode for fit in fits])
        positions = np.arange(len(fits[0].rho))
        self.positions = np.concatenate([positions[joint.blocks[s].span] for s in laplace.blocks])
        self.orders = np.array([fit.rho[self.positions] for fit in fits])
        self.is_shaped = bool(fits[0].precision.size)
        self.log_heights = np.zeros(len(fits))
        if self.is_shaped:
            self.whiten = np.linalg.cholesky(np.array([fit.precision for fit in fits])).mT
            self.cov_factor = np.linalg.inv(self.whiten)
            self.log_heights = np.log(np.diagonal(self.whiten, axis1=1, axis2=2)).sum(axis=1)
        flattened = softmax([fit.log_evidence / 2 for fit in fits]) + 0.04 / len(fits)
        self.log_weights = np.log(flattened / flattened.sum())
        # Mirror modes of a whole hierarchy have the same shape only once reflected.
        offsets = self.means - joint.origin[self.coordinates]
        opposed = (offsets @ offsets.T < 0) & (len(laplace.blocks) == len(joint.blocks))
        self.signs = np.where(opposed & opposed.T, -1.0, 1.0)

    def locate(self, x: Floats, orders: Ints) -> tuple[Floats, Floats]:
        """The point in each mode's standard coordinates, and each one's log chance to claim it."""
        white = x[self.coordinates] - self.means
        if self.is_shaped:
            white = np.einsum("mij,mj->mi", self.whiten, white)
        size = len(self.coordinates)
        claims = self.log_weights + self.log_heights
        claims -= (10 + size) * np.log1p((white**2).sum(axis=1) / (20 + size))
        claims -= _ORDER_PENALTY * (self.orders != orders[self.positions]).sum(axis=1)
        return white, claims - log_sum(claims)

    def placed(self, x: Floats, mode: int, white: Floats) -> Floats:
        offset = np.einsum("ij,j->i", self.cov_factor[mode], white) if self.is_shaped else white
        return with_values(x, self.coordinates, self.means[mode] + offset)

    def orders_at(self, orders: Ints, mode: int) -> Ints:
        return with_values(orders, self.positions, self.orders[mode])


def _carry_orders(
    joint: Joint,
    blocks: list[OrderBlock],
    state: JointState,
    source: JointState,
    target: JointState,
    rng: np.random.Generator,
) -> tuple[Ints, float]:
    """Orders for `target.x`, and the log ratio of the reverse proposal to this one.

    `source` and `target` hold the two modes' own orders, since logits may depend on the order.
    """
    before = joint.parameters(source.x, source.orders)
    after = joint.parameters(target.x, target.orders)
    # Another term may veto what the rankings alone favour, so it gets the other proposal too.
    vetoed = rng.random() < 0.5
    orders, correction = state.orders.copy(), 0.0
    for block in blocks:
        span, rows, space = block.span, block.rows, block.space(after)
        if space.can_sum(rows) and not (block.entangled and (vetoed or not len(rows.counts))):
            table, total = space.table(rows, block.logits(after))
            orders[span], weight = space.draw(table, rng)
            back_space = block.space(before)
            back, back_total = back_space.table(rows, block.logits(before))
            correction += back_space.weight(back, state.orders[span]) - back_total - weight + total
        else:
            orders[span] = space.transport(orders[span], source.orders[span], target.orders[span])
    return orders, correction


def _jump(
    joint: Joint, maps: _Map, state: JointState, rng: np.random.Generator
) -> tuple[JointState, bool] | None:
    """One try, or None if the mode picked is the one that the chain is in."""
    white, claims = maps.locate(state.x, state.orders)
    source, target = pick(claims, rng.random()), pick(maps.log_weights, rng.random())
    if source == target:
        return None
    x = maps.placed(state.x, target, maps.signs[source, target] * white[source])
    orders, correction = _carry_orders(
        joint,
        [joint.blocks[index] for index in maps.laplace.blocks],
        state,
        JointState(state.x, maps.orders_at(state.orders, source)),
        JointState(x, maps.orders_at(state.orders, target)),
        rng,
    )
    correction += maps.log_heights[source] - maps.log_heights[target]
    correction += maps.log_weights[source] - maps.log_weights[target]
    correction += maps.locate(x, orders)[1][target] - claims[source]
    state, density = with_density(joint, state)
    candidate, proposed = with_density(joint, JointState(x, orders))
    return (candidate, True) if accepts(proposed - density + correction, rng) else (state, False)


def _samplers(
    joint: Joint,
    mixtures: list[list[JointLaplaceMixture]],
    anchor: JointState,
    largest: int,
    rng: np.random.Generator,
) -> list[IndependenceSampler]:
    """Independence samplers for what is small and has rival fits: the model, or else its groups."""

    def is_worthy(laplace: JointLaplaceMixture, coordinates: Ints, slack: float) -> bool:
        best, *others = laplace.modes.fits + laplace.modes.minor
        has_rival = any(fit.log_evidence > best.log_evidence - slack for fit in others)
        return has_rival and len(coordinates) <= largest

    if not mixtures:
        return []
    [whole], linked, samplers = mixtures[0], np.flatnonzero(joint.linked), []
    # Fits that hold the scales may rank the modes amiss.
    if is_worthy(whole, linked, _SLIGHT * (1 + 3 * (len(linked) > len(whole.coordinates)))):
        samplers.append(IndependenceSampler(joint, whole, linked, anchor, rng))
    if len(mixtures) > 1 and len(mixtures[1]) <= _MOST_SAMPLERS:
        best = whole.modes.fits[0]
        centre = JointState(with_values(anchor.x, whole.coordinates, best.mode), best.rho)
        if not (samplers and samplers[0].acceptance > _AMPLE and len(joint.blocks) == 2):
            for own in mixtures[1]:
                if is_worthy(own, own.coordinates, _SLIGHT):
                    samplers.append(IndependenceSampler(joint, own, own.coordinates, centre, rng))
    return [sampler for sampler in samplers if sampler.acceptance > _USELESS]


class JointJump(Adaptive):
    def __init__(self, joint: Joint, start: JointState, rng: np.random.Generator) -> None:
        moving = moving_coordinates(joint, start, rng)
        self.coordinates, self.held = np.flatnonzero(moving), np.flatnonzero(joint.linked & ~moving)
        self.scales: list[Floats] = []  # the held coordinates in recent sweeps
        self.samplers: list[IndependenceSampler] = []
        self.largest = _LARGEST
        self.crossings: list[bool] = []  # the outcomes of the whole model's map while tuning
        self._search(joint, start, rng)

    def _search(self, joint: Joint, anchor: JointState, rng: np.random.Generator) -> None:
        with np.errstate(all="ignore"):
            mixtures = find_joint_modes(joint, anchor, self.coordinates, rng)
            if not self.samplers or min(sampler.rate for sampler in self.samplers) < _AMPLE:
                with contextlib.suppress(np.linalg.LinAlgError):  # the maps can do without
                    self.samplers = _samplers(joint, mixtures, anchor, self.largest, rng)
        found = [[_Map(joint, laplace) for laplace in own] for own in mixtures]
        self.whole = found[0][0] if found else None
        self.groups = [[maps for maps in own if len(maps.means) > 1] for own in found[1:]]
        self.firsts = [block.span.start for block in joint.blocks]
        self.restarts_left = 5

    def _seldom_crosses(self, joint: Joint) -> bool:
        """Whether a larger proposal would fit, and rival modes are crossed but seldom."""
        if self.whole is None or not _LARGEST < joint.linked.sum() <= 2 * _LARGEST:
            return False
        has_rival = np.exp(self.whole.log_weights).max() < 0.85
        return has_rival and sum(self.crossings) < _AMPLE * len(self.crossings)

    def adapt(self, target: Joint, state: JointState, sweep: int, rng: np.random.Generator) -> None:
        self.scales = [*self.scales[-39:], state.x[self.held]]
        is_stuck = sweep == _SEARCHES[-1] and self._seldom_crosses(target)
        if is_stuck:
            self.largest = 2 * _LARGEST
        if is_stuck or (sweep in _SEARCHES and (len(self.held) or len(target.discrete))):
            x = with_values(state.x, self.held, np.median(self.scales, axis=0))
            self._search(target, JointState(x, state.orders), rng)
        elif sweep % 20 == 19:
            for sampler in self.samplers:
                sampler.retune()

    def expected_first_places(self) -> list[tuple[int, int, float]]:
        mixtures = [self.whole.laplace] if self.whole else []
        if len(self.groups) == 1:
            mixtures += [maps.laplace for maps in self.groups[0]]
        return [
            (self.firsts[block], place, mass)
            for laplace in mixtures
            for block in laplace.blocks
            for place, mass in laplace.modes.first_place_mass(self.firsts[block]).items()
        ]

    def _restart(
        self, joint: Joint, whole: _Map, state: JointState, rng: np.random.Generator
    ) -> JointState:
        """Take a draw from the best mode, if the chain is plainly far below it."""
        size = len(whole.coordinates)
        noise = rng.standard_normal(size) * (1.0 if whole.is_shaped else 0.01)
        draw = JointState(whole.placed(state.x, 0, noise), whole.orders_at(state.orders, 0))
        (state, density), (draw, proposed) = with_density(joint, state), with_density(joint, draw)
        gain = proposed - density - (0.0 if whole.is_shaped else size / 2)
        return draw if gain > plain_gain(size) else state

    def __call__(
        self, joint: Joint, state: JointState, rng: np.random.Generator
    ) -> tuple[JointState, float]:
        if self.whole is None:
            return state, math.nan
        if self.tuning and self.restarts_left:
            self.restarts_left -= 1
            state = self._restart(joint, self.whole, state, rng)
        tries = [self.whole] * (1 if self.samplers else _WHOLE_TRIES)
        if self.groups:
            tries += some_of(self.groups[rng.integers(len(self.groups))], _MOST_GROUPS, rng)
        outcomes = []
        for maps in tries:
            if result := _jump(joint, maps, state, rng):
                state = result[0]
                outcomes.append(result[1])
                if self.tuning and maps is self.whole:
                    self.crossings.append(result[1])
        for sampler in self.samplers:
            state, accepted = sampler(joint, state, rng)
            outcomes += accepted
        return state, sum(outcomes) / len(outcomes) if outcomes else math.nan
