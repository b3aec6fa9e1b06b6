"""Every group's order at once, given the utilities. The first choice sets the utilities' sign.

Orders are held only for as many stages as somebody reaches. The rest follow the prior.
"""

from abc import ABC, abstractmethod
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import betaln, gammaln

from pymc_epl.core.arrays import log_add, pick
from pymc_epl.core.cells import distinct_rows
from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.blocks import Blocks, pack_blocks
from pymc_epl.core.orders.algebra import from_choices, resized, to_choices
from pymc_epl.core.orders.lattice import best_path, draw_path, lattice_table
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.orders.spaces import OrderSpace, TopOrBottom, Unrestricted
from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.likelihood import CellLikelihood

Generator = np.random.Generator
_PROPOSALS = 3
_CLIMBS = 4


class Orders(ABC):
    """An order of the `OrderSpace` called `single` for each group, and the prior that links them.

    `shared` is what the groups pool: `p_top`, the listed orders' shares, or nothing.
    """

    even: Floats  # the value of `shared` without pooling
    n_variants: int
    is_fixed = False
    is_pooled = True  # if not, `shared` is always `even`

    def __init__(self, single: OrderSpace, n_items: int) -> None:
        self.single, self.n_stages, self.n_items = single, single.n_items, n_items
        self.transport = single.transport

    @abstractmethod
    def log_prior(self, orders: Ints, shared: Floats) -> Floats: ...

    @abstractmethod
    def starts(self, count: int, rng: Generator) -> Ints:
        """Where a search should begin: the plain orders, and about `count` others."""

    @abstractmethod
    def variant(self, orders: Ints, which: Ints) -> Ints:
        """Each order after one of `n_variants` changes, each of which undoes itself."""

    def signature(self, orders: Ints) -> np.ndarray:
        """Similar orders differ in few entries."""
        return orders

    def whole(self, orders: Ints, shared: Floats, rng: Generator) -> Ints:
        """With the stages that nobody reaches."""
        return orders

    def pooled(self, whole: Ints, rng: Generator) -> Floats:
        """A draw of `shared` given the groups' whole orders."""
        return self.even

    def typical(self, orders: Ints) -> Floats:
        """The mean of `shared` given these groups' orders."""
        return self.even

    def log_pooled(self, orders: Ints) -> float:
        """The log prior of all the groups' orders, with `shared` integrated out."""
        return float(self.log_prior(orders, self.even).sum())

    def usual(self, orders: Ints) -> Ints:
        """The one order that best stands for these."""
        distinct, counts = np.unique(orders, axis=0, return_counts=True)
        return distinct[counts.argmax()]

    def carried(self, shared: Floats, source: Ints, target: Ints) -> Floats:
        """What favours the order `target` as `shared` does `source`. It keeps volume and prior."""
        return shared

    def conditional(
        self, data: CellLikelihood, utilities: Floats, shared: Floats, rng: Generator | None
    ) -> tuple[Ints, float] | None:
        """Exact draws (without `rng`, good orders) and the sum over all, if that can be had."""
        return None

    def mirrored(self, orders: Ints) -> Ints:
        """The orders that suit the negated log supports, where those are allowed."""
        return np.array([*map(self.single.mirror, orders)])

    def neighbours(self, order: Ints) -> Ints:
        return self.variant(np.tile(order, (self.n_variants, 1)), np.arange(self.n_variants))

    def update(
        self,
        data: CellLikelihood,
        utilities: Floats,
        orders: Ints,
        shared: Floats,
        rng: Generator | None,
    ) -> Ints:
        """A step that leaves the orders' conditional as it is; without `rng`, a climb."""
        if exact := self.conditional(data, utilities, shared, rng):
            return exact[0]

        def density(orders: Ints) -> Floats:
            return data.by_group(utilities, orders) + self.log_prior(orders, shared)

        if rng is None:
            changes = np.tile(np.arange(self.n_variants)[:, None], (_CLIMBS, len(orders)))
            limits = np.full(changes.shape, 1e-9)
        else:
            changes = rng.integers(self.n_variants, size=(_PROPOSALS, len(orders)))
            limits = -rng.standard_exponential(changes.shape)
        current, n_idle = density(orders), 0
        for which, limit in zip(changes, limits, strict=True):
            others = self.variant(orders, which)
            is_taken = (proposed := density(others)) - current > limit
            orders = np.where(is_taken[:, None], others, orders)
            current = np.where(is_taken, proposed, current)
            n_idle = 0 if is_taken.any() else n_idle + 1
            if rng is None and n_idle == self.n_variants:
                break
        return orders


@kernel
def _lattice_orders(
    blocks: Blocks,
    bounds: Ints,
    utilities: Floats,
    bottom_sign: float,
    log_choice: Floats,
    uniforms: Floats,
) -> tuple[Ints, float]:
    """As `conditional`, with negative `uniforms` for no `rng`. `bounds` has blocks and sources."""
    orders, total = np.empty(uniforms.shape, dtype=np.int64), 0.0
    from_top, from_bottom = log_choice.copy(), log_choice.copy()
    from_top[0, 1] = from_bottom[0, 0] = -np.inf
    for group in range(len(orders)):
        (first, start), (last, end) = bounds[group], bounds[group + 1]
        own = Blocks(
            blocks.cells[first:last], blocks.layout[first:last], blocks.weights[first:last]
        )
        top = lattice_table(own, utilities[start:end], from_top)
        bottom = lattice_table(own, bottom_sign * utilities[start:end], from_bottom)
        is_top = pick(np.array([top[1, 0, 0], bottom[1, 0, 0]]), uniforms[group, -1]) == 0
        total += log_add(top[1, 0, 0], bottom[1, 0, 0])
        table, prior = (top, from_top) if is_top else (bottom, from_bottom)
        if uniforms[group, -1] < 0:
            orders[group] = best_path(table, prior)
        else:
            orders[group] = draw_path(table, prior, uniforms[group])[0]
    return orders, total


def _packed(data: CellLikelihood) -> tuple[Blocks, Ints]:
    size, starts = data.rows.n_items, np.searchsorted(data.source_groups, range(data.n_groups + 1))
    packed: list[tuple[np.ndarray, ...]] = []
    for group, start in enumerate(starts[:-1]):
        own = data.rows.recounted(data.rows.counts * (data.row_groups == group))
        cells, *rest = pack_blocks(own.rows, own.sources - start, own.counts, size)
        packed.append((np.pad(cells, ((0, 0), (0, size - cells.shape[1]), (0, 0))), *rest))
    firsts = np.cumsum([0, *(len(each[0]) for each in packed)])
    return Blocks(*map(np.concatenate, zip(*packed, strict=True))), np.column_stack(
        [firsts, starts]
    )


_PACKED: WeakKeyDictionary[CellLikelihood, tuple[Blocks, Ints]] = WeakKeyDictionary()


class TopOrBottomOrders(Orders):
    def __init__(self, n_stages: int, n_items: int) -> None:
        super().__init__(TopOrBottom(np.full(n_stages - 1, 0.5)), n_items)
        self.even, single = np.full(n_items - 1, 0.5), np.eye(n_stages - 1, dtype=bool)
        tails = np.logical_or.accumulate(single, axis=1)
        self._flips = np.unique(np.vstack([single, single[1:] | single[:-1], tails]), axis=0)
        self.n_variants = len(self._flips)

    def log_prior(self, orders: Ints, shared: Floats) -> Floats:
        p_top = shared[: self.n_stages - 1]
        return np.log(np.where(to_choices(orders), p_top, 1 - p_top)).sum(axis=-1)

    def starts(self, count: int, rng: Generator) -> Ints:
        stages = np.arange(self.n_stages - 1)
        some = np.vstack(
            [stages >= 0, stages % 2 == 0, rng.random((count // 2, len(stages))) < 0.5]
        )
        return from_choices(np.vstack([some, ~some]))

    def variant(self, orders: Ints, which: Ints) -> Ints:
        return from_choices(to_choices(orders) ^ self._flips[which])

    def signature(self, orders: Ints) -> np.ndarray:
        return to_choices(orders)

    def whole(self, orders: Ints, shared: Floats, rng: Generator) -> Ints:
        if self.n_stages == self.n_items:
            return orders
        choices = rng.random((len(orders), self.n_items - 1)) < shared
        choices[:, : self.n_stages - 1] = to_choices(orders)
        return from_choices(choices)

    def pooled(self, whole: Ints, rng: Generator) -> Floats:
        n_top = to_choices(whole).sum(axis=0)
        return rng.beta(1 + n_top, 1 + len(whole) - n_top)

    def typical(self, orders: Ints) -> Floats:
        if not self.is_pooled:
            return self.even
        reached = (1 + to_choices(orders).sum(axis=0)) / (2 + len(orders))
        return np.append(reached, self.even[len(reached) :])

    def log_pooled(self, orders: Ints) -> float:
        if not self.is_pooled:
            return super().log_pooled(orders)
        n_top = to_choices(orders).sum(axis=0)
        return float(betaln(1 + n_top, 1 + len(orders) - n_top).sum())

    def usual(self, orders: Ints) -> Ints:
        return from_choices(to_choices(orders).mean(axis=0) >= 0.5)

    def carried(self, shared: Floats, source: Ints, target: Ints) -> Floats:
        is_turned = np.pad(to_choices(source) ^ to_choices(target), (0, self.n_items - len(source)))
        return np.where(is_turned, 1 - shared, shared)

    def conditional(
        self, data: CellLikelihood, utilities: Floats, shared: Floats, rng: Generator | None
    ) -> tuple[Ints, float] | None:
        if not data.rows.is_complete:
            return None
        if data not in _PACKED:
            _PACKED[data] = _packed(data)
        p_top, shape = shared[: self.n_stages - 1, None], (data.n_groups, self.n_stages)
        uniforms = np.full(shape, -1.0) if rng is None else rng.random(shape)
        sign, log_choice = -1.0 if data.is_signed else 1.0, np.log(np.hstack([p_top, 1 - p_top]))
        return _lattice_orders(*_PACKED[data], utilities, sign, log_choice, uniforms)


class UnrestrictedOrders(Orders):
    def __init__(self, n_stages: int, n_items: int) -> None:
        super().__init__(Unrestricted(n_stages), n_items)
        self.even, stages, changes = np.zeros(0), np.arange(n_stages), []
        for first, last in zip(*np.triu_indices(n_stages, 1), strict=True):
            is_end, is_inside = np.isin(stages, (first, last)), (first <= stages) & (stages <= last)
            changes += [
                np.where(mask, first + last - stages, stages) for mask in (is_end, is_inside)
            ]
        # Half of all proposals exchange neighbouring stages, which are the hardest to tell apart.
        distinct = np.unique(changes, axis=0)
        near = distinct[np.abs(distinct - stages).sum(axis=1) == 2]
        self._changes = np.vstack([distinct, np.tile(near, (n_stages // 2, 1))])
        self.n_variants = len(self._changes)

    def log_prior(self, orders: Ints, shared: Floats) -> Floats:
        return np.zeros(len(orders))

    def starts(self, count: int, rng: Generator) -> Ints:
        some = np.array(
            [range(self.n_stages), *(rng.permutation(self.n_stages) for _ in range(count))]
        )
        return np.vstack([some, some[:, ::-1]])

    def variant(self, orders: Ints, which: Ints) -> Ints:
        return np.take_along_axis(orders, self._changes[which], axis=1)


def _gumbel_choice(log_weights: Floats, rng: Generator | None) -> Ints:
    return (log_weights + (0 if rng is None else rng.gumbel(size=log_weights.shape))).argmax(axis=1)


class ListedOrders(Orders):
    """Several of the list may be one order in the stages that are reached."""

    def __init__(self, n_stages: int, listed: Ints) -> None:
        self._listed, self.even = listed, np.full(len(listed), 1 / len(listed))
        self._reached = resized(listed, n_stages)
        self._distinct = self._reached[distinct_rows(self._reached)[0]]
        super().__init__(Listed(self._distinct), listed.shape[1])
        self.n_variants, self.is_fixed = len(self._distinct) - 1, len(listed) == 1

    def _shares(self, orders: Ints, shared: Floats) -> Floats:
        return (orders[:, None] == self._reached).all(axis=-1) * shared

    def log_prior(self, orders: Ints, shared: Floats) -> Floats:
        return np.log(self._shares(orders, shared).sum(axis=1))

    def starts(self, count: int, rng: Generator) -> Ints:
        return self._distinct

    def variant(self, orders: Ints, which: Ints) -> Ints:
        own = (orders[:, None] == self._distinct).all(axis=-1).argmax(axis=1)
        return self._distinct[(which - own) % len(self._distinct)]

    def whole(self, orders: Ints, shared: Floats, rng: Generator) -> Ints:
        if self.n_stages == self.n_items:
            return orders
        with np.errstate(divide="ignore"):
            return self._listed[_gumbel_choice(np.log(self._shares(orders, shared)), rng)]

    def pooled(self, whole: Ints, rng: Generator) -> Floats:
        return rng.dirichlet(1 + (whole[:, None] == self._listed).all(axis=-1).sum(axis=0))

    def typical(self, orders: Ints) -> Floats:
        if not self.is_pooled:
            return self.even
        each = self._shares(orders, self.even)
        counts = 1 + (each / each.sum(axis=1, keepdims=True)).sum(axis=0)
        return counts / counts.sum()

    def log_pooled(self, orders: Ints) -> float:
        if not self.is_pooled:
            return super().log_pooled(orders)
        counts = (orders[:, None] == self._distinct).all(axis=-1).sum(axis=0)
        sizes = np.count_nonzero(self._shares(self._distinct, self.even), axis=1)
        whole = gammaln(sizes.sum()) - gammaln(sizes.sum() + len(orders))
        return float(whole + (gammaln(sizes + counts) - gammaln(sizes)).sum())

    def carried(self, shared: Floats, source: Ints, target: Ints) -> Floats:
        ends, swapped = (
            self._shares(np.array([source, target]), self.even).argmax(axis=1),
            shared.copy(),
        )
        swapped[ends] = shared[ends[::-1]]
        return swapped

    def conditional(
        self, data: CellLikelihood, utilities: Floats, shared: Floats, rng: Generator | None
    ) -> tuple[Ints, float] | None:
        table = [
            data.by_group(utilities, np.tile(own, (data.n_groups, 1))) for own in self._distinct
        ]
        log_weights = np.transpose(table) + self.log_prior(self._distinct, shared)
        total = float(np.logaddexp.reduce(log_weights, axis=1).sum())
        return self._distinct[_gumbel_choice(log_weights, rng)], total


def orders_of(
    listed: Ints | None, n_stages: int, n_items: int, *, constrained: bool = True
) -> Orders:
    if listed is not None:
        return ListedOrders(n_stages, listed)
    return (TopOrBottomOrders if constrained else UnrestrictedOrders)(n_stages, n_items)
