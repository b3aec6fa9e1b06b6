"""Rankings as the arrays that PyMC holds: a row for each ranking, a column for each place."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_epl.core.types import Bools, Floats, Ints


class Dense(NamedTuple):
    orderings: Ints  # the item in each place, or -1; tied items fill their places in any order
    available: Bools  # by item
    tiers: Ints | None = None  # for each place, the best place of its tie, or else itself
    weights: Floats | None = None

    @classmethod
    def of(
        cls,
        orderings: Ints,
        available: Bools | bool = True,
        tiers: Ints | None = None,
        weights: Floats | None = None,
    ) -> "Dense":
        """From arrays that broadcast to `orderings`, whose leading axes become one."""
        shape, n_items = orderings.shape, orderings.shape[-1]
        is_tied = tiers is not None and tiers.size > 0 and (tiers != np.arange(n_items)).any()
        is_weighted = weights is not None and (weights != 1).any()
        return cls(
            orderings.reshape(-1, n_items),
            np.broadcast_to(available, shape).reshape(-1, n_items),
            np.broadcast_to(np.asarray(tiers), shape).reshape(-1, n_items) if is_tied else None,
            np.broadcast_to(np.asarray(weights), shape[:-1]).ravel() if is_weighted else None,
        )

    @classmethod
    def joined(cls, parts: Sequence["Dense"], n_items: int) -> "Dense":
        if len(parts) == 1:
            return parts[0]
        empty = cls.of(np.empty((0, n_items), dtype=np.int64))
        columns = zip(*(part.filled() for part in (empty, *parts)), strict=True)
        return cls.of(*map(np.concatenate, columns))

    @property
    def n_rankers(self) -> int:
        return len(self.orderings)

    @property
    def n_items(self) -> int:
        return self.orderings.shape[1]

    @property
    def n_placed(self) -> Ints:
        return (self.orderings >= 0).sum(axis=1)

    @property
    def lengths(self) -> Ints:
        return self.available.sum(axis=1)

    @property
    def has_ties(self) -> bool:
        return self.tiers is not None

    def filled(self) -> tuple[Ints, Bools, Ints, Floats]:
        """All four arrays, with what no ties and no weights amount to."""
        n_rows, n_items = shape = self.orderings.shape
        tiers = np.broadcast_to(np.arange(n_items), shape) if self.tiers is None else self.tiers
        return *self[:2], tiers, np.ones(n_rows) if self.weights is None else self.weights

    def take(self, rows: Any) -> "Dense":
        tiers, weights = (None if own is None else own[rows] for own in self[2:])
        return Dense(self.orderings[rows], self.available[rows], tiers, weights)

    def equals(self, other: "Dense") -> bool:
        return all(map(np.array_equal, self.filled(), other.filled()))
