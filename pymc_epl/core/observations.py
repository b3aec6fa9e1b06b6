"""Rankings that share a reference order, with repeated rows collapsed into counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pymc_epl.core.arrays import Bools, Floats, Indices, Ints
from pymc_epl.core.likelihood.blocks import Blocks, full_log_likelihood, pack_rows
from pymc_epl.core.likelihood.rows import complete_rows, row_log_likelihood
from pymc_epl.core.likelihood.unreported import MAX_UNREPORTED


def distinct_rows(orderings: Ints, available: Bools, sources: Ints) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind."""
    parts = [orderings.astype(np.int16), np.packbits(available, axis=1), sources[:, None]]
    keys = np.hstack([np.ascontiguousarray(part).view(np.uint8) for part in parts])
    flat = keys.view(f"V{keys.shape[1]}").ravel()
    _, first, kinds = np.unique(flat, return_index=True, return_inverse=True)
    return first, kinds


@dataclass(frozen=True)
class Observations:
    orderings: Ints
    available: Bools
    sources: Ints  # the row of the table of logits that each ranking uses
    counts: Ints

    @classmethod
    def collapse(
        cls, orderings: Ints, available: Bools | None = None, sources: Ints | None = None
    ) -> Self:
        orderings = np.array(orderings, dtype=np.int64)
        shown = np.broadcast_to(True if available is None else available, orderings.shape)
        sources = np.zeros(len(orderings), dtype=np.int64) if sources is None else sources
        # A lone unreported item has only one place to go, and a complete row is far cheaper.
        is_hole = (orderings < 0) & (np.arange(orderings.shape[1]) < shown.sum(1, keepdims=True))
        lone = np.flatnonzero(is_hole.sum(axis=1) == 1)
        unplaced = shown[lone] @ np.arange(orderings.shape[1]) - orderings[lone].clip(0).sum(1)
        orderings[lone, is_hole[lone].argmax(axis=1)] = unplaced
        # A row with one item, or with none reported, has probability one whatever the model.
        telling = (orderings >= 0).any(axis=1) & (shown.sum(axis=1) > 1)
        orderings, shown, sources = orderings[telling], shown[telling], sources[telling]
        first, kinds = distinct_rows(orderings, shown, sources)
        return cls(orderings[first], shown[first], sources[first], np.bincount(kinds))

    @property
    def n_items(self) -> int:
        return self.orderings.shape[1]

    @cached_property
    def lengths(self) -> Ints:
        return self.available.sum(axis=1)

    @cached_property
    def times_shown(self) -> Ints:
        if self.are_full:
            return np.full(self.n_items, self.counts.sum())
        return self.counts @ self.available

    @cached_property
    def n_unreported(self) -> Ints:
        return self.lengths - (self.orderings >= 0).sum(axis=1)

    @cached_property
    def is_complete(self) -> bool:
        return not self.n_unreported.any()

    @cached_property
    def are_full(self) -> bool:
        """Whether every row ranks every item."""
        return bool((self.orderings >= 0).all())

    @cached_property
    def by_place(self) -> Indices:
        """Full rows, with rankers along the last axis."""
        return np.ascontiguousarray(self.orderings.T, dtype=np.uint32)

    @cached_property
    def cost(self) -> float:
        """Roughly the nanoseconds that the likelihood of one order takes. Sets the moves' rates."""
        unreported = np.minimum(self.n_unreported, MAX_UNREPORTED)
        recursion = np.where(unreported > 0, 60 + 2 * (unreported + 4) * 2.0**unreported, 0)
        return float(2000 + 5 * self.lengths.sum() + recursion.sum())

    @cached_property
    def blocks(self) -> Blocks:
        by_length = np.argsort(self.lengths, kind="stable")
        return Blocks(
            *pack_rows(self.orderings, self.lengths, self.sources, self.counts, by_length)
        )

    def recounted(self, counts: Ints) -> "Observations":
        kept = (counts > 0).nonzero()[0]  # several times faster on booleans
        orderings, available = self.orderings.take(kept, axis=0), self.available.take(kept, axis=0)
        rows = Observations(orderings, available, self.sources[kept], counts[kept])
        # Known already, and costly enough to matter once per component and sweep.
        rows.__dict__.update(lengths=self.lengths[kept], n_unreported=self.n_unreported[kept])
        if self.are_full:
            rows.__dict__.update(are_full=True, is_complete=True)
        return rows

    def each_log_likelihood(
        self, logits: Floats, rho: Ints, *, derive: bool = False
    ) -> tuple[Floats, Floats]:
        return row_log_likelihood(
            self.orderings, self.available, logits, self.sources, rho[None], derive
        )

    def log_likelihood(self, logits: Floats, rho: Ints) -> float:
        if not len(self.counts):
            return 0.0
        if self.are_full and len(logits) == 1:
            return full_log_likelihood(*self.blocks, logits, rho)
        return float(self.each_log_likelihood(logits, rho)[0] @ self.counts)

    def completed(self, logits: Floats, rho: Ints, rng: np.random.Generator) -> "Observations":
        """These rows with every unreported place drawn from its full conditional."""
        if self.is_complete:
            return self
        partial = np.flatnonzero(self.n_unreported)
        whole = np.flatnonzero(self.n_unreported == 0)
        copies = np.repeat(partial, self.counts[partial])
        filled = complete_rows(
            self.orderings[partial],
            self.available[partial],
            logits,
            self.sources[partial],
            self.counts[partial],
            rho[None],
            rng.random((len(copies), self.n_unreported.max() + 1)),
        )
        origin = np.concatenate([whole, copies])
        return Observations(
            np.concatenate([self.orderings[whole], filled]),
            self.available[origin],
            self.sources[origin],
            np.concatenate([self.counts[whole], np.ones_like(copies)]),
        )
