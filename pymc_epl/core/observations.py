"""The one record of what was observed: rows of tiers, each with a count."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymc_epl.core.arrays import scaled_supports
from pymc_epl.core.dense import Dense
from pymc_epl.core.likelihood.blocks import Blocks, full_log_likelihood, pack_blocks
from pymc_epl.core.likelihood.complete import complete_log_likelihoods
from pymc_epl.core.likelihood.completions import draw_completions
from pymc_epl.core.likelihood.packing import merge_repeats, pack_dense, sort_keys
from pymc_epl.core.likelihood.routes import MAX_OPEN, Plan, plan_routes
from pymc_epl.core.likelihood.rows import COMPLETE, ROW_RANGE, Given, Rows, Slopes, fill_places
from pymc_epl.core.likelihood.tiers import smallest_integral
from pymc_epl.core.likelihood.unchecked import add_tiered_part
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Bools, Floats, Indices, Ints

_NO_GRADIENT = np.empty((0, 0))
_RARE = 16  # up to here, a draw for each copy of a row is quicker than one for all


class Pattern(NamedTuple):
    """Rows whose tiers cover the same places."""

    tiers: Indices  # for each place, the best place of its tier
    rows: Ints


def _dense_rows(data: Dense) -> Rows:
    ties = np.arange(data.n_items) if data.tiers is None else data.tiers
    return pack_dense(
        np.require(data.orderings, np.int64, ["C", "W"]),
        np.require(np.atleast_2d(data.available), bool, ["C", "W"]),
        np.require(np.atleast_2d(ties), np.int64, ["C", "W"]),
    )[0]


def _ragged_rows(data: Ragged) -> Rows:
    (own, positions), tiers = data.cells, data.places.astype(np.uint32)
    if len(holes := np.flatnonzero(data.places < 0)):
        _, first, which = np.unique(own[holes], return_index=True, return_inverse=True)
        tiers[holes] = positions[holes[first]][which]
    is_tiered = np.bincount(own, tiers != positions, data.n_rankers) > 0
    patterns = np.where(is_tiered, data.starts, COMPLETE)
    return Rows(data.starts, np.array(data.lengths), patterns, np.array(data.items), tiers)


def _merged(rows: Rows, sources: Ints) -> tuple[Rows, Ints, Ints]:
    # Rows that can share work come together: by pattern, and then by the items in their tiers.
    by_items, by_tied, by_pattern = sort_keys(rows)
    order = np.lexsort((by_items, by_tied, sources, by_pattern, rows.lengths))
    return merge_repeats(rows, sources, order)


def _merged_if_plain(data: Dense, sources: Ints) -> tuple[Rows, Ints, Ints] | None:
    """Whole rankings of a few items are each one number, which spares a first run three kernels."""
    n_items = data.n_items
    is_whole = not data.has_ties and np.all(data.available) and (data.orderings >= 0).all()
    if not is_whole or (int(sources.max(initial=0)) + 1) * n_items**n_items >= 2**63:
        return None
    keys = sources * n_items**n_items + data.orderings @ n_items ** np.arange(n_items)
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    items, each = data.orderings[firsts].astype(np.uint32).ravel(), np.ones_like(firsts)
    starts = n_items * np.arange(len(firsts))
    return Rows(starts, n_items * each, COMPLETE * each, items, items[:0].copy()), firsts, kinds


@dataclass(frozen=True)
class Observations:
    n_items: int
    rows: Rows
    sources: Ints  # the row of the table of logits that each ranking uses
    counts: Floats  # how often it was seen, or the sum of those rankers' weights

    @classmethod
    def distinct(cls, data: Dense | Ragged, sources: Ints | None = None) -> tuple[Self, Ints, Ints]:
        """All distinct rows of valid data, the first ranker with each, and each ranker's row.

        The rows do not say whether their ties are draws.
        """
        sources = np.array(np.zeros(data.n_rankers) if sources is None else sources, np.int64)
        if isinstance(data, Ragged):
            rows, firsts, kinds = _merged(_ragged_rows(data), sources)
        else:
            rows, firsts, kinds = _merged_if_plain(data, sources) or _merged(
                _dense_rows(data), sources
            )
        counts = np.bincount(kinds, data.weights, len(firsts)).astype(np.float64)
        return cls(data.n_items, rows, sources[firsts], counts), firsts, kinds

    @classmethod
    def of(cls, dense: Dense, sources: Ints | None = None) -> "Observations":
        """The distinct rows that bear on the posterior."""
        found = cls.distinct(dense, sources)[0]
        return found.recounted(found.counts * found.is_telling)

    @property
    def lengths(self) -> Ints:
        return self.rows.lengths

    @cached_property
    def is_tiered(self) -> Bools:
        return self.rows.patterns != COMPLETE

    @cached_property
    def is_complete(self) -> bool:
        return not self.is_tiered.any()

    @cached_property
    def are_full(self) -> bool:
        """Whether every row ranks every item."""
        return self.is_complete and bool((self.lengths == self.n_items).all())

    @cached_property
    def can_impute(self) -> bool:
        """A power of a sum over completions is itself such a sum only if it is whole."""
        return not (self.counts[self.is_tiered] % 1).any()

    @cached_property
    def patterns(self) -> list[Pattern]:
        tiered = np.flatnonzero(self.is_tiered)
        changes = np.flatnonzero(np.diff(self.rows.patterns[tiered])) + 1
        return [
            Pattern(self.rows.tiers[self.rows.patterns[own[0]] :][: self.lengths[own[0]]], own)
            for own in (np.split(tiered, changes) if len(tiered) else [])
        ]

    @cached_property
    def is_telling(self) -> Bools:
        """A row of one item or one tier has probability one, whatever the model."""
        telling = self.lengths > 1
        for tiers, own in self.patterns:
            telling[own] = tiers.any()
        return telling

    def plans(self, rho: Ints) -> Iterator[tuple[Pattern, Plan]]:
        """How each pattern's sum is taken under this order."""
        smallest = smallest_integral(len(self.counts), int(self.sources.max(initial=0)) + 1)
        for pattern in self.patterns:
            places = np.empty(len(pattern.tiers), dtype=np.uint32)
            fill_places(np.array(rho, np.int64, ndmin=2), 0, len(places), places)
            yield pattern, plan_routes(pattern.tiers, places, smallest)

    def has_one_mode(self, rho: Ints) -> bool:
        """The log likelihood is concave if the order fills each tier in consecutive stages."""
        return all(plan.is_consecutive for _, plan in self.plans(rho))

    def cost_under(self, rho: Ints) -> float:
        """Roughly the nanoseconds that the likelihood of this order takes; infinite if refused."""
        total = 2000.0 + 5 * self.lengths.sum()
        for (_, own), plan in self.plans(rho):
            if plan.widest > MAX_OPEN:
                return math.inf
            n_integrals = np.count_nonzero(plan.leaps) - 1
            total += 500 + plan.n_edges * (8 + 0.4 * len(own)) + 200 * n_integrals * len(own)
        return total

    @cached_property
    def cost(self) -> float:
        """That of an order which alternates, or else of the backward one. Sets the moves' rates."""
        stages = np.arange(self.n_items)
        cost = self.cost_under(np.where(stages % 2, stages // 2, stages[-1] - stages // 2))
        return cost if cost < math.inf else min(self.cost_under(stages[::-1]), 1e10)

    @cached_property
    def imputation_cost(self) -> float:
        """On the scale of `cost`. It grows with the rankers, not just the distinct rows."""
        return 80 * float((self.counts * self.lengths) @ self.is_tiered)

    @cached_property
    def blocks(self) -> Blocks:
        return pack_blocks(self.rows, self.sources, self.counts, self.n_items)

    @cached_property
    def placed(self) -> Ints:
        """The item in each place of each row, or -1 where the row does not settle it."""
        places = np.arange(self.n_items)
        is_known = places < self.lengths[:, None]
        for tiers, own in self.patterns:
            is_known[own, : len(tiers)] = np.bincount(tiers)[tiers] == 1
        cells = (self.rows.starts[:, None] + places) * is_known
        return np.where(is_known, self.rows.items[cells].astype(np.int64), -1)

    @cached_property
    def by_place(self) -> Indices:
        """Full rows, with rankers along the last axis."""
        return self.rows.items[self.rows.starts + np.arange(self.n_items)[:, None]]

    @cached_property
    def by_frequency(self) -> tuple[Ints, Ints]:
        """Each rare row as often as it was seen, and the other rows once. For whole counts."""
        is_rare = self.counts <= _RARE
        copies = np.arange(len(is_rare)).repeat((self.counts * is_rare).astype(np.int64))
        return copies, np.flatnonzero(~is_rare)

    def recounted(self, counts: Floats | Ints) -> "Observations":
        kept = (counts > 0).nonzero()[0]  # several times faster on booleans
        starts, lengths, patterns, items, tiers = self.rows
        rows = Rows(starts[kept], lengths[kept], patterns[kept], items, tiers)
        found = Observations(self.n_items, rows, self.sources[kept], counts[kept].astype(float))
        if self.are_full:
            # Known already, and costly enough to matter once per component and sweep.
            found.__dict__.update(are_full=True, is_complete=True)
        return found

    def _given(self, logits: Floats, rho: Ints) -> Given:
        return Given(*scaled_supports(logits, ROW_RANGE), self.sources, rho[None])

    def _each(self, logits: Floats, rho: Ints, slopes: Slopes) -> Floats:
        given = self._given(logits, rho)
        each = complete_log_likelihoods(self.rows, given, slopes)
        if not self.is_complete:
            add_tiered_part(self.rows, given, slopes, each)
        return each

    def each_log_likelihood(
        self, logits: Floats, rho: Ints, *, derive: bool = False
    ) -> tuple[Floats, Floats]:
        """Each row's log probability and, if `derive`, its gradient in its own logits."""
        n_rows = len(self.counts)
        slopes = Slopes(_NO_GRADIENT, self.sources, self.counts)
        if derive:
            slopes = Slopes(np.zeros((n_rows, self.n_items)), np.arange(n_rows), np.ones(n_rows))
        return self._each(logits, rho, slopes), slopes.table

    def log_likelihood(self, logits: Floats, rho: Ints) -> float:
        if not len(self.counts):
            return 0.0
        if self.are_full and len(logits) == 1:
            return full_log_likelihood(self.blocks, logits, rho)
        return float(self.each_log_likelihood(logits, rho)[0] @ self.counts)

    def gradient(self, logits: Floats, rho: Ints) -> tuple[float, Floats]:
        """The log likelihood, and its gradient in the table of logits."""
        slopes = Slopes(np.zeros(logits.shape), self.sources, self.counts)
        return float(self._each(logits, rho, slopes) @ self.counts), slopes.table

    def completed(self, logits: Floats, rho: Ints, rng: np.random.Generator) -> "Observations":
        """These rows with their tiers put in order: a Gibbs draw, if `can_impute`."""
        if self.is_complete:
            return self
        whole = self.recounted(self.counts * ~self.is_tiered)
        tiered = self.recounted(self.counts * self.is_tiered)
        copies = np.ceil(tiered.counts).astype(np.int64)
        items = draw_completions(tiered.rows, tiered._given(logits, rho), copies, rng)
        lengths = tiered.lengths.repeat(copies)
        rows = Rows(
            np.append(len(items) + whole.rows.starts, lengths.cumsum() - lengths),
            np.append(whole.lengths, lengths),
            np.full(len(whole.counts) + len(lengths), COMPLETE),
            np.append(items, self.rows.items),
            self.rows.tiers,
        )
        sources = np.append(whole.sources, tiered.sources.repeat(copies))
        counts = np.append(whole.counts, (tiered.counts / copies).repeat(copies))
        return replace(self, rows=rows, sources=sources, counts=counts)
