"""Modes of any model, as *charts*: Laplace fits of one block of coordinates given the rest.

One chart covers all that moves between mirror modes. With several orders, each also has a chart
of the coordinates that are its alone. Scales are held at the chain's values, since the joint
mode of a hierarchy is degenerate while its mode given the scales is close to Gaussian.
"""

import math
from dataclasses import dataclass

import numpy as np

from pymc_epl.core.modes.laplace import (
    OrderFit,
    curvature,
    distinct_modes,
    log_volume,
    maximise,
    positive_definite,
)
from pymc_epl.core.modes.likelihood import (
    allowed_mirror,
    closest,
    improved_order,
    pooled_posterior,
)
from pymc_epl.core.modes.search import NEGLIGIBLE, Modes, Search, Start
from pymc_epl.core.modes.supports import find_modes, log_supports
from pymc_epl.core.targets.joint import Joint, JointState
from pymc_epl.core.targets.slot import Slot
from pymc_epl.core.types import Floats, Ints

_LARGEST_HESSIAN = 400  # beyond it, modes are taken to have the same shape
_FEW_ORDERS = 3
_SMALL = 32  # coordinates, for which a second pass over the curvature costs little
_STEP = 1e-5


@dataclass(frozen=True)
class Chart:
    coordinates: Ints
    slots: list[int]
    modes: Modes  # each fit's `rho` is a whole vector of orders


class _JointLandscape:
    def __init__(
        self, joint: Joint, anchor: JointState, coordinates: Ints, rng: np.random.Generator
    ) -> None:
        self.joint = joint
        self.anchor = anchor
        self.coordinates = coordinates
        self.rng = rng
        # Just off the origin, which may be a saddle or a kink.
        self.neutral = joint.origin[coordinates] + rng.normal(0.0, 0.01, len(coordinates))
        self.is_small = len(joint.slots) <= _FEW_ORDERS and len(coordinates) <= _LARGEST_HESSIAN
        self.budget = 9 if self.is_small else 0
        parameters = joint.parameters(anchor.x, anchor.orders)
        self.spaces = [slot.space(parameters) for slot in joint.slots]

    def whole(self, point: Floats) -> Floats:
        x = self.anchor.x.copy()
        x[self.coordinates] = point
        return x

    def gradient(self, point: Floats, rho: Ints) -> tuple[float, Floats]:
        value, slope = self.joint.gradient(self.whole(point), rho)
        return value, slope[self.coordinates]

    def starts(self) -> list[Start]:
        extremes = [np.concatenate([s.extremes()[end] for s in self.spaces]) for end in (0, -1)]
        random = [
            np.concatenate([space.draw_prior(self.rng) for space in self.spaces])
            for _ in range(6 if self.is_small else 1)
        ]
        own = (self.anchor.orders, self.anchor.x[self.coordinates])
        if np.array_equal(self.anchor.x, self.joint.origin):
            own = (self.anchor.orders, self.neutral)
        return [own, *((rho, self.neutral) for rho in extremes + random)]

    def from_likelihood(self, base: OrderFit) -> list[Start]:
        """The modes of each slot's likelihood alone, with the other slots at `base`."""
        starts = []
        for slot, space in zip(self.joint.slots, self.spaces, strict=True):
            if not len(slot.rows.counts):
                continue
            modes = find_modes(pooled_posterior(slot.rows, space), self.rng)
            for fit in modes.fits[: 4 if slot.rows.is_complete else 12] + modes.traps[:4]:
                orders = slot.replaced(base.rho, fit.rho)
                start = base.mode if len(self.spaces) > 1 else self.neutral
                state, log_p = JointState(self.whole(start), orders), log_supports(fit.mode)
                x = closest(self.joint, state, self.coordinates, slot, log_p)
                starts.append((orders, x[self.coordinates]))
        return starts

    def mirrors(self, fit: OrderFit) -> list[Start]:
        pairs = list(zip(self.joint.slots, self.spaces, strict=True))
        mirror = np.concatenate(
            [allowed_mirror(space, fit.rho[slot.span]) for slot, space in pairs]
        )
        parameters = self.joint.parameters(self.whole(fit.mode), fit.rho)
        inverse = [self._improved(slot, parameters, mirror, -1.0) for slot in self.joint.slots]
        starts = [(mirror, self.neutral), (np.concatenate(inverse), self.neutral)]
        if self.is_small and len(pairs) > 1:
            starts += [(slot.replaced(fit.rho, mirror[slot.span]), fit.mode) for slot, _ in pairs]
        return starts

    def fit(self, rho: Ints, start: Floats) -> OrderFit:
        mode, height = maximise(lambda point: self.gradient(point, rho), start)
        fit = OrderFit(rho, mode, np.empty((0, 0)), height, height)
        return self.with_curvature(fit) if self.is_small else fit

    def with_curvature(self, fit: OrderFit) -> OrderFit:
        if fit.precision.size or fit.log_joint == -math.inf or len(fit.mode) > _LARGEST_HESSIAN:
            return fit
        precision = curvature(
            lambda point: self.gradient(point, fit.rho),
            fit.mode,
            _STEP,
            kinked=len(fit.mode) <= _SMALL,
        )
        return fit._replace(precision=precision, log_evidence=fit.log_joint + log_volume(precision))

    def _improved(self, slot: Slot, parameters: Floats, orders: Ints, sign: float = 1.0) -> Ints:
        rho, logits = orders[slot.span], sign * slot.logits(parameters)
        return improved_order(slot.rows, slot.space(parameters), logits, rho, self.rng)

    def best_order(self, fit: OrderFit) -> Ints:
        x, orders = self.whole(fit.mode), fit.rho
        parameters = self.joint.parameters(x, orders)
        for slot, space in zip(self.joint.slots, self.spaces, strict=True):
            proposed = slot.replaced(orders, self._improved(slot, parameters, orders))
            if slot.entangled:
                nearby = space.neighbours(orders[slot.span]) if self.is_small else []
                options = [orders, proposed, *(slot.replaced(orders, rho) for rho in nearby)]
                proposed = max(options, key=lambda option: self.joint.log_density(x, option))
            orders = proposed
        return orders

    def neighbours(self, fit: OrderFit) -> list[Ints]:
        return [
            slot.replaced(fit.rho, rho)
            for slot, space in zip(self.joint.slots, self.spaces, strict=True)
            for rho in space.neighbours(fit.rho[slot.span])
        ]


def _own_coordinates(landscape: _JointLandscape) -> dict[int, Ints]:
    """For each order, the coordinates whose gradient it alone affects. A guess only costs speed."""
    joint, rng, orders = landscape.joint, landscape.rng, landscape.anchor.orders
    if len(joint.slots) < 2:
        return {}
    effects = np.zeros((len(joint.slots), len(landscape.neutral)))
    for _ in range(3):
        point = landscape.neutral + rng.normal(0.0, 0.3, len(landscape.neutral))
        base = landscape.gradient(point, orders)[1]
        for index, (slot, space) in enumerate(zip(joint.slots, landscape.spaces, strict=True)):
            value, slope = landscape.gradient(
                point, slot.replaced(orders, allowed_mirror(space, orders[slot.span]))
            )
            if math.isfinite(value):
                effects[index] += (slope - base) ** 2
    # A zero-sum constraint across many groups leaks a little of each one into the others.
    share = 0.9 if len(joint.slots) >= 5 else 0.999
    owned = (effects > share * effects.sum(axis=0)) & (effects > 1e-12)
    return {index: landscape.coordinates[row] for index, row in enumerate(owned) if row.any()}


def _block_precisions(joint: Joint, x: Floats, orders: Ints, blocks: list[Ints]) -> list[Floats]:
    """Blocks are independent given the rest, so one difference serves a column of each."""
    base = joint.gradient(x, orders)[1]
    columns = []
    for column in range(max(map(len, blocks))):
        shifted = x.copy()
        shifted[[block[column] for block in blocks if column < len(block)]] += _STEP
        columns.append((base - joint.gradient(shifted, orders)[1]) / _STEP)
    differences = np.array(columns)
    return [positive_definite(differences[: len(block), block]) for block in blocks]


def _local_charts(
    joint: Joint, centre: JointState, blocks: dict[int, Ints], rng: np.random.Generator
) -> list[Chart]:
    """Each block's modes with everything else at `centre`. All blocks are optimised at once."""
    landscape = _JointLandscape(joint, centre, np.concatenate(list(blocks.values())), rng)
    landscape.is_small = False
    search = Search(landscape)
    own, *others = landscape.starts()
    for start in landscape.mirrors(search.climb(*own)) + others:
        search.climb(*start)
    found: dict[int, dict[bytes, OrderFit]] = {index: {} for index in blocks}
    for peak in search.peaks:
        x = landscape.whole(peak.mode)
        precisions = _block_precisions(joint, x, peak.rho, list(blocks.values()))
        for (index, block), precision in zip(blocks.items(), precisions, strict=True):
            slot = joint.slots[index]
            rho = peak.rho[slot.span]
            if rho.tobytes() not in found[index]:
                alone, orders = centre.x.copy(), slot.replaced(centre.orders, rho)
                alone[block] = x[block]
                height = joint.log_density(alone, orders)
                evidence = height + log_volume(precision)
                found[index][rho.tobytes()] = OrderFit(
                    orders, x[block], precision, height, evidence
                )
    ranked = {index: _ranked(list(fits.values())) for index, fits in found.items()}
    return [Chart(blocks[index], [index], modes) for index, modes in ranked.items() if modes.fits]


def _ranked(fits: list[OrderFit]) -> Modes:
    possible = [fit for fit in fits if math.isfinite(fit.log_evidence)]
    possible.sort(key=lambda fit: -fit.log_evidence)
    n_real = sum(fit.log_evidence >= possible[0].log_evidence - NEGLIGIBLE for fit in possible)
    return Modes(possible[:n_real], possible[n_real:])


def _settle_blocks(
    search: Search, landscape: _JointLandscape, peak: OrderFit, blocks: dict[int, Ints]
) -> tuple[OrderFit, list[Chart]]:
    """Put each block in its own best mode and climb again, until none would rather move."""
    joint = landscape.joint
    for _ in range(4):
        x, orders = landscape.whole(peak.mode), peak.rho
        charts = _local_charts(joint, JointState(x.copy(), orders), blocks, landscape.rng)
        for chart in charts:
            best, slot = chart.modes.fits[0], joint.slots[chart.slots[0]]
            x[chart.coordinates], orders = best.mode, slot.replaced(orders, best.rho[slot.span])
        better = search.climb(orders, x[landscape.coordinates])
        if better.log_joint < peak.log_joint + 0.5:
            break
        peak = better
    return peak, charts


def _search(landscape: _JointLandscape) -> tuple[Search, list[OrderFit]]:
    """The search, which fits each order once, and further fits of orders with several modes."""
    search = Search(landscape)
    if len(landscape.joint.slots) > _FEW_ORDERS:
        return search.run(), []
    climbs = [search.climb(*start) for start in landscape.starts()[:3]]
    starts = landscape.from_likelihood(max(climbs, key=lambda fit: fit.log_joint))
    for start in starts:
        search.climb(*start)
    # The rankings or the spelling may give one order several modes.
    others = _ranked([landscape.fit(*start) for start in starts if landscape.is_small])
    return search.run(), others.fits + others.traps[:2]


def find_charts(
    joint: Joint, anchor: JointState, coordinates: Ints, rng: np.random.Generator
) -> list[list[Chart]]:
    """A list with the chart of the whole, then a list of the blocks' charts per main mode."""
    if not len(coordinates):
        return []
    landscape = _JointLandscape(joint, anchor, coordinates, rng)
    search, others = _search(landscape)
    if not search.peaks:
        return []
    local, settled = [], []
    if blocks := _own_coordinates(landscape):
        settled.append(_settle_blocks(search, landscape, search.peaks[0], blocks))
        mirrors = [search.climb(*start) for start in landscape.mirrors(settled[0][0])]
        mirror = max(mirrors, key=lambda fit: fit.log_evidence)
        if math.isfinite(mirror.log_evidence):
            settled.append(_settle_blocks(search, landscape, mirror, blocks))
        top = max(peak.log_evidence for peak, _ in settled)
        local = [charts for peak, charts in settled if peak.log_evidence > top - 2 * NEGLIGIBLE]
    if landscape.is_small:
        kept = search.modes.fits[:16] + search.peaks[:8] + others
    else:
        kept = [peak for peak, _ in settled] or search.peaks[:4]
    modes = _ranked([landscape.with_curvature(fit) for fit in distinct_modes(kept)])
    return [[Chart(landscape.coordinates, list(range(len(joint.slots))), modes)], *local]


def placed_fits(chart: Chart, anchor: JointState) -> list[tuple[Floats, OrderFit]]:
    """The chart's fits of any promise, each with the whole point at its mode."""
    placed = []
    for fit in chart.modes.fits + chart.modes.traps[:2]:
        x = anchor.x.copy()
        x[chart.coordinates] = fit.mode
        placed.append((x, fit))
    return placed


def at_other_scales(
    joint: Joint, chart: Chart, anchor: JointState, held: Ints, rng: np.random.Generator
) -> list[tuple[Floats, OrderFit]]:
    """As `placed_fits`, for larger and smaller scales, at which other modes may be the best."""
    fits, placed = chart.modes.fits + chart.modes.traps, []
    firsts = [slot.span.start for slot in joint.slots]
    sides = list({fit.rho[firsts].tobytes(): fit for fit in reversed(fits)}.values())
    sides.sort(key=lambda fit: -fit.log_evidence)
    for shift in (-1.0, 1.0):
        x = anchor.x.copy()
        x[held] += shift
        landscape = _JointLandscape(joint, JointState(x, anchor.orders), chart.coordinates, rng)
        search = Search(landscape)
        for fit in sides[:6]:
            search.climb(fit.rho, fit.mode)
        for fit in sides[:2] if len(joint.slots) > 1 else []:  # one group may go its own way
            for slot, space in zip(joint.slots, landscape.spaces, strict=True):
                search.climb(
                    slot.replaced(fit.rho, allowed_mirror(space, fit.rho[slot.span])), fit.mode
                )
        placed += [(landscape.whole(f.mode), landscape.with_curvature(f)) for f in search.peaks]
    return placed
