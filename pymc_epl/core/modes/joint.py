"""Modes of any model, as mixtures of Laplace fits of some coordinates given the rest.

One mixture spans all that moves between mirror modes. With several orders, each also has one of
the group of coordinates that are its alone. Scales are held at the chain's values, since the joint
mode of a hierarchy is degenerate while its mode given the scales is close to Gaussian.
"""

import math
from dataclasses import dataclass

import numpy as np

from pymc_epl.core.modes.laplace import (
    OrderFit,
    curvature,
    distinct_modes,
    maximise,
    positive_definite,
)
from pymc_epl.core.modes.likelihood import (
    allowed_mirror,
    closest,
    improved_order,
    pooled_posterior,
)
from pymc_epl.core.modes.search import NEGLIGIBLE, Modes, OrderSearch, Start
from pymc_epl.core.modes.supports import find_modes, log_supports
from pymc_epl.core.targets.joint import (
    Joint,
    JointState,
    conditional,
    extreme_orders,
    spaces_at,
    with_values,
)
from pymc_epl.core.targets.order_block import OrderBlock
from pymc_epl.core.types import Floats, Ints

_LARGEST_HESSIAN = 400  # beyond it, modes are taken to have the same shape
_FEW_ORDERS = 3
_SMALL = 32  # coordinates, for which a second pass over the curvature costs little
_STEP = 1e-5


@dataclass(frozen=True)
class JointLaplaceMixture:
    coordinates: Ints
    blocks: list[int]
    modes: Modes  # each fit's `rho` is a whole vector of orders


class _JointProblem:
    def __init__(
        self, joint: Joint, anchor: JointState, coordinates: Ints, rng: np.random.Generator
    ) -> None:
        self.joint = joint
        self.anchor = anchor
        self.coordinates = coordinates
        self.rng = rng
        # Just off the origin, which may be a saddle or a kink.
        self.neutral = joint.origin[coordinates] + rng.normal(0.0, 0.01, len(coordinates))
        self.is_small = len(joint.blocks) <= _FEW_ORDERS and len(coordinates) <= _LARGEST_HESSIAN
        self.budget = 9 if self.is_small else 0
        self.spaces = spaces_at(joint, anchor)

    def whole(self, point: Floats) -> Floats:
        return with_values(self.anchor.x, self.coordinates, point)

    def gradient(self, point: Floats, rho: Ints) -> tuple[float, Floats]:
        return conditional(self.joint, self.anchor.x, rho, self.coordinates)(point)

    def starts(self) -> list[Start]:
        random = [
            np.concatenate([space.draw_prior(self.rng) for space in self.spaces])
            for _ in range(6 if self.is_small else 1)
        ]
        own = (self.anchor.orders, self.anchor.x[self.coordinates])
        if np.array_equal(self.anchor.x, self.joint.origin):
            own = (self.anchor.orders, self.neutral)
        return [own, *((rho, self.neutral) for rho in extreme_orders(self.spaces) + random)]

    def from_likelihood(self, base: OrderFit) -> list[Start]:
        """The modes of each block's likelihood alone, with the other blocks at `base`."""
        starts = []
        for block, space in zip(self.joint.blocks, self.spaces, strict=True):
            if not len(block.rows.counts):
                continue
            modes = find_modes(pooled_posterior(block.rows, space), self.rng)
            for fit in modes.fits[: 4 if block.rows.is_complete else 12] + modes.minor[:4]:
                orders = block.replaced(base.rho, fit.rho)
                start = base.mode if len(self.spaces) > 1 else self.neutral
                state, log_p = JointState(self.whole(start), orders), log_supports(fit.mode)
                x = closest(self.joint, state, self.coordinates, block, log_p)
                starts.append((orders, x[self.coordinates]))
        return starts

    def mirrors(self, fit: OrderFit) -> list[Start]:
        pairs = list(zip(self.joint.blocks, self.spaces, strict=True))
        mirror = np.concatenate(
            [allowed_mirror(space, fit.rho[block.span]) for block, space in pairs]
        )
        parameters = self.joint.parameters(self.whole(fit.mode), fit.rho)
        inverse = [self._improved(block, parameters, mirror, -1.0) for block in self.joint.blocks]
        starts = [(mirror, self.neutral), (np.concatenate(inverse), self.neutral)]
        if self.is_small and len(pairs) > 1:
            starts += [
                (block.replaced(fit.rho, mirror[block.span]), fit.mode) for block, _ in pairs
            ]
        return starts

    def fit(self, rho: Ints, start: Floats) -> OrderFit:
        mode, height = maximise(lambda point: self.gradient(point, rho), start)
        fit = OrderFit(rho, mode, np.empty((0, 0)), height, height)
        return self.with_curvature(fit) if self.is_small else fit

    def with_curvature(self, fit: OrderFit) -> OrderFit:
        if fit.precision.size or fit.log_joint == -math.inf or len(fit.mode) > _LARGEST_HESSIAN:
            return fit
        gradient = conditional(self.joint, self.anchor.x, fit.rho, self.coordinates)
        precision = curvature(gradient, fit.mode, _STEP, kinked=len(fit.mode) <= _SMALL)
        return OrderFit.laplace(fit.rho, fit.mode, precision, fit.log_joint)

    def _improved(
        self, block: OrderBlock, parameters: Floats, orders: Ints, sign: float = 1.0
    ) -> Ints:
        rho, logits = orders[block.span], sign * block.logits(parameters)
        return improved_order(block.rows, block.space(parameters), logits, rho, self.rng)

    def best_order(self, fit: OrderFit) -> Ints:
        x, orders = self.whole(fit.mode), fit.rho
        parameters = self.joint.parameters(x, orders)
        for block, space in zip(self.joint.blocks, self.spaces, strict=True):
            proposed = block.replaced(orders, self._improved(block, parameters, orders))
            if block.entangled:
                nearby = space.neighbours(orders[block.span]) if self.is_small else []
                options = [orders, proposed, *(block.replaced(orders, rho) for rho in nearby)]
                proposed = max(options, key=lambda option: self.joint.log_density(x, option))
            orders = proposed
        return orders

    def neighbours(self, fit: OrderFit) -> list[Start]:
        return [
            (block.replaced(fit.rho, rho), fit.mode)
            for block, space in zip(self.joint.blocks, self.spaces, strict=True)
            for rho in space.neighbours(fit.rho[block.span])
        ]


def _own_coordinates(problem: _JointProblem) -> dict[int, Ints]:
    """For each order, the coordinates whose gradient it alone affects. A guess only costs speed."""
    joint, rng, orders = problem.joint, problem.rng, problem.anchor.orders
    if len(joint.blocks) < 2:
        return {}
    effects = np.zeros((len(joint.blocks), len(problem.neutral)))
    for _ in range(3):
        point = problem.neutral + rng.normal(0.0, 0.3, len(problem.neutral))
        base = problem.gradient(point, orders)[1]
        for index, (block, space) in enumerate(zip(joint.blocks, problem.spaces, strict=True)):
            value, grad = problem.gradient(
                point, block.replaced(orders, allowed_mirror(space, orders[block.span]))
            )
            if math.isfinite(value):
                effects[index] += (grad - base) ** 2
    # A zero-sum constraint across many groups leaks a little of each one into the others.
    share = 0.9 if len(joint.blocks) >= 5 else 0.999
    owned = (effects > share * effects.sum(axis=0)) & (effects > 1e-12)
    return {index: problem.coordinates[row] for index, row in enumerate(owned) if row.any()}


def _group_precisions(joint: Joint, x: Floats, orders: Ints, groups: list[Ints]) -> list[Floats]:
    """Groups are independent given the rest, so one difference serves a column of each."""
    base = joint.gradient(x, orders)[1]
    columns = []
    for column in range(max(map(len, groups))):
        shifted = x.copy()
        shifted[[group[column] for group in groups if column < len(group)]] += _STEP
        columns.append((base - joint.gradient(shifted, orders)[1]) / _STEP)
    differences = np.array(columns)
    return [positive_definite(differences[: len(group), group]) for group in groups]


def _group_mixtures(
    joint: Joint, centre: JointState, groups: dict[int, Ints], rng: np.random.Generator
) -> list[JointLaplaceMixture]:
    """Each group's modes with everything else at `centre`. All groups are optimised at once."""
    problem = _JointProblem(joint, centre, np.concatenate(list(groups.values())), rng)
    problem.is_small = False
    search = OrderSearch(problem)
    own, *others = problem.starts()
    for start in problem.mirrors(search.climb(*own)) + others:
        search.climb(*start)
    found: dict[int, dict[bytes, OrderFit]] = {index: {} for index in groups}
    for maximum in search.maxima:
        x = problem.whole(maximum.mode)
        precisions = _group_precisions(joint, x, maximum.rho, list(groups.values()))
        for (index, group), precision in zip(groups.items(), precisions, strict=True):
            block = joint.blocks[index]
            rho = maximum.rho[block.span]
            if rho.tobytes() not in found[index]:
                orders = block.replaced(centre.orders, rho)
                height = joint.log_density(with_values(centre.x, group, x[group]), orders)
                found[index][rho.tobytes()] = OrderFit.laplace(orders, x[group], precision, height)
    ranked = {index: Modes.among(fits.values()) for index, fits in found.items()}
    return [JointLaplaceMixture(groups[at], [at], own) for at, own in ranked.items() if own.fits]


def _settle_groups(
    search: OrderSearch[OrderFit],
    problem: _JointProblem,
    maximum: OrderFit,
    groups: dict[int, Ints],
) -> tuple[OrderFit, list[JointLaplaceMixture]]:
    """Put each group in its own best mode and climb again, until none would rather move."""
    joint = problem.joint
    for _ in range(4):
        x, orders = problem.whole(maximum.mode), maximum.rho
        mixtures = _group_mixtures(joint, JointState(x.copy(), orders), groups, problem.rng)
        for laplace in mixtures:
            best, block = laplace.modes.fits[0], joint.blocks[laplace.blocks[0]]
            x[laplace.coordinates], orders = best.mode, block.replaced(orders, best.rho[block.span])
        better = search.climb(orders, x[problem.coordinates])
        if better.log_joint < maximum.log_joint + 0.5:
            break
        maximum = better
    return maximum, mixtures


def _search(problem: _JointProblem) -> tuple[OrderSearch[OrderFit], list[OrderFit]]:
    """The search, which fits each order once, and further fits of orders with several modes."""
    search = OrderSearch(problem)
    if len(problem.joint.blocks) > _FEW_ORDERS:
        return search.run(problem.starts()), []
    climbs = [search.climb(*start) for start in problem.starts()[:3]]
    starts = problem.from_likelihood(max(climbs, key=lambda fit: fit.log_joint))
    for start in starts:
        search.climb(*start)
    # The rankings or the spelling may give one order several modes.
    others = Modes.among([problem.fit(*start) for start in starts if problem.is_small])
    return search.run(problem.starts()), others.fits + others.minor[:2]


def find_joint_modes(
    joint: Joint, anchor: JointState, coordinates: Ints, rng: np.random.Generator
) -> list[list[JointLaplaceMixture]]:
    """A list with the mixture of the whole, then a list of the groups' mixtures per main mode."""
    if not len(coordinates):
        return []
    problem = _JointProblem(joint, anchor, coordinates, rng)
    search, others = _search(problem)
    if not search.maxima:
        return []
    local, settled = [], []
    if groups := _own_coordinates(problem):
        settled.append(_settle_groups(search, problem, search.maxima[0], groups))
        mirrors = [search.climb(*start) for start in problem.mirrors(settled[0][0])]
        mirror = max(mirrors, key=lambda fit: fit.log_evidence)
        if math.isfinite(mirror.log_evidence):
            settled.append(_settle_groups(search, problem, mirror, groups))
        top = max(maximum.log_evidence for maximum, _ in settled)
        local = [own for fit, own in settled if fit.log_evidence > top - 2 * NEGLIGIBLE]
    if problem.is_small:
        kept = search.within(NEGLIGIBLE)[:16] + search.maxima[:8] + others
    else:
        kept = [maximum for maximum, _ in settled] or search.maxima[:4]
    modes = Modes.among([problem.with_curvature(fit) for fit in distinct_modes(kept)])
    whole = JointLaplaceMixture(coordinates, list(range(len(joint.blocks))), modes)
    return [[whole], *local]


def placed_fits(laplace: JointLaplaceMixture, anchor: JointState) -> list[tuple[Floats, OrderFit]]:
    """The fits of any promise, each with the whole point at its mode."""
    fits = laplace.modes.fits + laplace.modes.minor[:2]
    return [(with_values(anchor.x, laplace.coordinates, fit.mode), fit) for fit in fits]


def at_other_scales(
    joint: Joint,
    laplace: JointLaplaceMixture,
    anchor: JointState,
    held: Ints,
    rng: np.random.Generator,
) -> list[tuple[Floats, OrderFit]]:
    """As `placed_fits`, for larger and smaller scales, at which other modes may be the best."""
    fits, placed = laplace.modes.fits + laplace.modes.minor, []
    firsts = [block.span.start for block in joint.blocks]
    sides = list({fit.rho[firsts].tobytes(): fit for fit in reversed(fits)}.values())
    sides.sort(key=lambda fit: -fit.log_evidence)
    for shift in (-1.0, 1.0):
        x = with_values(anchor.x, held, anchor.x[held] + shift)
        problem = _JointProblem(joint, JointState(x, anchor.orders), laplace.coordinates, rng)
        search = OrderSearch(problem)
        for fit in sides[:6]:
            search.climb(fit.rho, fit.mode)
        for fit in sides[:2] if len(joint.blocks) > 1 else []:  # one group may go its own way
            for block, space in zip(joint.blocks, problem.spaces, strict=True):
                search.climb(
                    block.replaced(fit.rho, allowed_mirror(space, fit.rho[block.span])), fit.mode
                )
        placed += [(problem.whole(f.mode), problem.with_curvature(f)) for f in search.maxima]
    return placed
