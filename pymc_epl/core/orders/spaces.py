"""The sets of orders that `rho` may range over, each with its prior and its fast algorithms."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pymc_epl.core.arrays import accepts
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders import algebra as orders
from pymc_epl.core.orders import choices, lattice, subsets
from pymc_epl.core.orders.insertion import insertion_sweep
from pymc_epl.core.types import Floats, Indices, Ints

# The recursion over subsets runs while it costs under about half a millisecond.
_SUBSET_BUDGET = 2_000_000
_SUBSET_OVERHEAD_IN_ROWS = 800
_WALK = 2  # steps between neighbours, where weights rule out imputing


class OrderSpace(ABC):
    """A *table* holds the likelihood of every order at given logits, in a compact form.

    It exists where `can_sum` says so, and all its figures include the order's log prior.
    """

    n_items: int
    description: tuple[object, ...]  # equal for spaces with the same prior
    is_fixed = False  # whether it holds a single order
    is_top_or_bottom = False  # whether all its orders are, which defines them on subsets too
    is_rugged = False  # whether a search for modes needs many starts
    log_choice: Floats | None = None  # the prior, if its table is the lattice

    def given(self, p_top: Floats) -> "OrderSpace":
        """The same orders under this `p_top`, if their prior has one."""
        return self

    @abstractmethod
    def contains(self, rho: Ints) -> bool: ...

    @abstractmethod
    def log_prior(self, rho: Ints) -> float: ...

    @abstractmethod
    def draw_prior(self, rng: np.random.Generator) -> Ints: ...

    def redraw_after(self, rho: Ints, n_stages: int, rng: np.random.Generator) -> Ints:
        """A random order that starts as `rho` does, if the space has many of those."""
        return self.draw_prior(rng)

    @abstractmethod
    def swaps(self, rho: Ints) -> Ints:
        """The stages t at which `rho[t]` and `rho[t + 1]` may be exchanged."""

    @abstractmethod
    def neighbours(self, rho: Ints) -> list[Ints]:
        """Similar orders. If b is among those of a, then a is as often among those of b."""

    @abstractmethod
    def mirror(self, rho: Ints) -> Ints:
        """An order that explains the data about as well with `1 / p`. Its own inverse."""

    @abstractmethod
    def extremes(self) -> list[Ints]:
        """Where a search for modes should start."""

    @abstractmethod
    def most_open(self, tiers: Indices) -> int:
        """At most how many of a row's items are ever in partly filled tiers."""

    def log_prior_beyond(self, rho: Ints, n_stages: int) -> float:
        """The part of `log_prior` that is owed to the choices after these stages."""
        return 0.0

    @abstractmethod
    def can_sum(self, rows: Observations) -> bool: ...

    @abstractmethod
    def table(self, rows: Observations, logits: Floats) -> tuple[Floats, float]:
        """The table, and the log likelihood averaged over the prior of the order."""

    @abstractmethod
    def draw(self, table: Floats, rng: np.random.Generator) -> tuple[Ints, float]:
        """An exact draw of the order, and its `weight`."""

    @abstractmethod
    def weight(self, table: Floats, rho: Ints) -> float:
        """The log likelihood plus the log prior of one order."""

    @abstractmethod
    def improve(self, rows: Observations, logits: Floats, rho: Ints) -> Ints:
        """The best order for complete rows, or one no worse than `rho` if that costs too much."""

    def resample(
        self, rows: Observations, logits: Floats, rho: Ints, rng: np.random.Generator
    ) -> Ints:
        """An update of the order that leaves its conditional as it is: a draw, if `can_sum`."""
        if self.can_sum(rows):
            return self.draw(self.table(rows, logits)[0], rng)[0]
        if rows.is_complete:
            return insertion_sweep(rows.blocks, logits, rho, rng.random(self.n_items))
        if rows.can_impute:
            return self.resample(rows.completed(logits, rho, rng), logits, rho, rng)
        density, nearby = (
            rows.log_likelihood(logits, rho) + self.log_prior(rho),
            self.neighbours(rho),
        )
        for _ in range(_WALK):
            other = nearby[rng.integers(len(nearby))]
            proposed = rows.log_likelihood(logits, other) + self.log_prior(other)
            back = self.neighbours(other)
            if accepts(proposed - density + math.log(len(nearby) / len(back)), rng):
                rho, density, nearby = other, proposed, back
        return rho

    def distances(self, rho: Ints, others: Ints) -> Ints:
        return (others != rho).sum(axis=-1)

    def transport(self, rho: Ints, source: Ints, target: Ints) -> Ints:
        """The order that differs from `target` as `rho` does from `source`.

        It keeps `distances`, and exchanging `source` and `target` undoes it. All three may have
        a row for each of several groups.
        """
        stages = orders.invert(source)
        deviation, last = np.take_along_axis(stages, rho, -1), self.n_items - 1
        agreement = ((stages - last / 2) * orders.invert(target)).sum(axis=-1, keepdims=True)
        deviation = np.where(agreement < 0, last - deviation[..., ::-1], deviation)
        return np.take_along_axis(target, deviation, -1)


class TopOrBottom(OrderSpace):
    """The constrained orders, with independent choices that are top with probability `p_top`."""

    is_top_or_bottom = True
    log_choice: Floats

    def __init__(self, p_top: Floats) -> None:
        self.n_items = len(p_top) + 1
        self.p_top = p_top
        self.log_choice = np.empty((len(p_top), 2))
        with np.errstate(divide="ignore"):
            self.log_choice[:, 0], self.log_choice[:, 1] = np.log(p_top), np.log1p(-p_top)
        self.description = ("top or bottom", *p_top.tolist())

    def given(self, p_top: Floats) -> OrderSpace:
        return TopOrBottom(p_top)

    def contains(self, rho: Ints) -> bool:
        return bool(orders.is_constrained(rho))

    def log_prior(self, rho: Ints) -> float:
        return choices.log_prior(rho, self.log_choice)

    def draw_prior(self, rng: np.random.Generator) -> Ints:
        return orders.from_choices(rng.random(self.n_items - 1) < self.p_top)

    def redraw_after(self, rho: Ints, n_stages: int, rng: np.random.Generator) -> Ints:
        later = orders.to_choices(self.draw_prior(rng))[n_stages:]
        return orders.from_choices(np.append(orders.to_choices(rho)[:n_stages], later))

    def swaps(self, rho: Ints) -> Ints:
        return orders.allowed_swaps(rho)

    def neighbours(self, rho: Ints) -> list[Ints]:
        flips = orders.to_choices(rho) ^ np.eye(self.n_items - 1, dtype=bool)
        # The last swap is also the last flip.
        return [
            *orders.from_choices(flips),
            *(orders.swapped(rho, t) for t in self.swaps(rho)[:-1]),
        ]

    def mirror(self, rho: Ints) -> Ints:
        return self.n_items - 1 - rho

    def extremes(self) -> list[Ints]:
        return [orders.from_choices(self.p_top > 0), orders.from_choices(self.p_top >= 1)]

    def most_open(self, tiers: Indices) -> int:
        # One tier at each end, and the unreported places as well if they lie apart.
        sizes = np.sort(np.bincount(tiers))[-2 if (tiers[1:] >= tiers[:-1]).all() else -3 :]
        return int(sizes[sizes > 1].sum())

    def log_prior_beyond(self, rho: Ints, n_stages: int) -> float:
        return choices.log_prior(rho[n_stages:], self.log_choice[n_stages:])

    def can_sum(self, rows: Observations) -> bool:
        return rows.is_complete

    def table(self, rows: Observations, logits: Floats) -> tuple[Floats, float]:
        table = lattice.lattice_table(rows.blocks, logits, self.log_choice)
        return table, table.item(1, 0, 0)

    def draw(self, table: Floats, rng: np.random.Generator) -> tuple[Ints, float]:
        return lattice.draw_path(table, self.log_choice, rng.random(self.n_items))

    def weight(self, table: Floats, rho: Ints) -> float:
        return lattice.path_weight(table, self.log_choice, rho)

    def improve(self, rows: Observations, logits: Floats, rho: Ints) -> Ints:
        return lattice.best_path(self.table(rows, logits)[0], self.log_choice)

    def distances(self, rho: Ints, others: Ints) -> Ints:
        return choices.distances(rho, others)

    def transport(self, rho: Ints, source: Ints, target: Ints) -> Ints:
        rows = (own.reshape(-1, self.n_items) for own in (rho, source, target))
        return choices.transport(*rows).reshape(rho.shape)


class Unrestricted(OrderSpace):
    """All K! orders, equally likely."""

    is_rugged = True

    def __init__(self, n_items: int) -> None:
        self.n_items = n_items
        self._log_prior = -math.lgamma(n_items + 1)
        self.description = ("unrestricted", n_items)

    def contains(self, rho: Ints) -> bool:
        return bool(orders.is_permutation(rho))

    def log_prior(self, rho: Ints) -> float:
        return self._log_prior

    def draw_prior(self, rng: np.random.Generator) -> Ints:
        return rng.permutation(self.n_items)

    def redraw_after(self, rho: Ints, n_stages: int, rng: np.random.Generator) -> Ints:
        return np.append(rho[:n_stages], rng.permutation(rho[n_stages:]))

    def swaps(self, rho: Ints) -> Ints:
        return np.arange(self.n_items - 1)

    def neighbours(self, rho: Ints) -> list[Ints]:
        return [orders.swapped(rho, stage) for stage in self.swaps(rho)]

    def mirror(self, rho: Ints) -> Ints:
        return rho[::-1].copy()

    def extremes(self) -> list[Ints]:
        forward = np.arange(self.n_items)
        return [forward, self.mirror(forward)]

    def most_open(self, tiers: Indices) -> int:
        sizes = np.bincount(tiers)
        return int(sizes[sizes > 1].sum())

    def can_sum(self, rows: Observations) -> bool:
        work = (len(rows.counts) + _SUBSET_OVERHEAD_IN_ROWS) << self.n_items
        return rows.is_complete and work <= _SUBSET_BUDGET

    def table(self, rows: Observations, logits: Floats) -> tuple[Floats, float]:
        table = subsets.subset_table(rows.blocks, logits)
        return table, table.item(1, -1) + self._log_prior

    def draw(self, table: Floats, rng: np.random.Generator) -> tuple[Ints, float]:
        rho, weight = subsets.draw_chain(table, rng.random(self.n_items))
        return rho, weight + self._log_prior

    def weight(self, table: Floats, rho: Ints) -> float:
        return subsets.chain_weight(table, rho) + self._log_prior

    def improve(self, rows: Observations, logits: Floats, rho: Ints) -> Ints:
        if self.can_sum(rows):
            return subsets.best_chain(self.table(rows, logits)[0], self.n_items)
        greedy = np.full(self.n_items, -1.0)
        for _ in range(3):
            rho, before = insertion_sweep(rows.blocks, logits, rho, greedy), rho
            if np.array_equal(rho, before):
                break
        return rho
