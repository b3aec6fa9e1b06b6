"""Rankings laid end to end, so that their size follows the items shown."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_epl.core.dense import Dense
from pymc_epl.core.types import Bools, Floats, Indices, Ints

MANY_ITEMS = 1_000  # past this, nothing with an entry for each pair of items is made unasked
MOST_DENSE_CELLS = 100_000_000
DRAWS_NEED_FIT = (
    'These rankings were read with ties="draw", which needs one population and the forward '
    'order. Use epl.fit(data) or epl.build_model(data), or read them with ties="drop".'
)


@dataclass(frozen=True, eq=False)
class Ragged:
    """A *cell* is one place of one ranking. Items that were not placed fill the open places."""

    n_items: int
    lengths: Ints
    items: Indices  # by cell
    places: NDArray[np.int32]  # by cell: the best place of its tie, or -1 if it was not placed
    weights: Floats | None = None
    are_draws: bool = False  # whether there are ties, and they are outcomes

    @classmethod
    def of(cls, data: "Dense | Ragged") -> "Ragged":
        if isinstance(data, Ragged):
            return data
        lengths, width = data.lengths, data.orderings.shape[1]
        rows, places = _cells(lengths)
        items = data.orderings[rows, places]
        if data.tiers is not None:
            places = data.tiers[rows, places]
        if (is_open := items < 0).any():
            unplaced = np.array(data.available)
            unplaced[rows[~is_open], items[~is_open]] = False
            items[is_open], places[is_open] = unplaced.nonzero()[1], -1
        return cls(width, lengths, items.astype(np.uint32), places.astype(np.int32), data.weights)

    @property
    def n_rankers(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Ints:
        return self.lengths.cumsum() - self.lengths

    @property
    def cells(self) -> tuple[Ints, Ints]:
        """Each cell's ranking, and its position in that."""
        return _cells(self.lengths)

    @cached_property
    def has_ties(self) -> bool:
        return bool(((self.places >= 0) & (self.places != self.cells[1])).any())

    @cached_property
    def n_placed(self) -> Ints:
        return np.bincount(self.cells[0][self.places >= 0], minlength=self.n_rankers)

    @property
    def mid_places(self) -> Floats:
        """By cell: the mean of the places that its tier covers. Open places count as one tier."""
        rows, positions = self.cells
        tiers = np.where(self.places >= 0, self.starts[rows] + self.places, len(rows) + rows)
        return np.bincount(tiers, positions)[tiers] / np.bincount(tiers)[tiers]

    @cached_property
    def has_gaps(self) -> Bools:
        """Whether each ranking leaves a place open above one that it fills."""
        rows, positions = self.cells
        is_early = (self.places < 0) & (positions < self.n_placed[rows])
        return np.bincount(rows[is_early], minlength=self.n_rankers) > 0

    @cached_property
    def tie_sizes(self) -> Ints:
        """The sizes of the ties that occur."""
        firsts = (self.starts[self.cells[0]] + self.places)[self.places >= 0]
        return 2 + np.flatnonzero(np.bincount(np.bincount(firsts))[2:])

    @cached_property
    def is_telling(self) -> Bools:
        """Whether each ranking compares its items at all."""
        rows = self.cells[0]
        differs = np.bincount(rows, self.places != self.places[self.starts[rows]], self.n_rankers)
        return (differs > 0) | (self.are_draws & (self.n_placed > 1))

    def take(self, rows: Any) -> "Ragged":
        lengths = self.lengths[rows]
        own, positions = _cells(lengths)
        cells = self.starts[rows][own] + positions
        weights = None if self.weights is None else self.weights[rows]
        items, places = self.items[cells], self.places[cells]
        return replace(self, lengths=lengths, items=items, places=places, weights=weights)

    def equals(self, other: "Dense | Ragged") -> bool:
        def content(own: Ragged) -> tuple[Any, ...]:
            weights = np.ones(own.n_rankers) if own.weights is None else own.weights
            return own.n_items, own.are_draws, own.lengths, own.items, own.places, weights

        return all(map(np.array_equal, content(self), content(Ragged.of(other))))

    def mask(self) -> Bools:
        """Which items each ranking shows."""
        if self.n_rankers * self.n_items > MOST_DENSE_CELLS:
            raise ValueError(
                f"This needs a table of {self.n_rankers:,} rankings by {self.n_items:,} items, and "
                f"the limit is {MOST_DENSE_CELLS:,} cells. epl.fit(data) with order= and one "
                "population needs none, and neither does data.to_frame()."
            )
        available = np.zeros((self.n_rankers, self.n_items), dtype=bool)
        available[self.cells[0], self.items] = True
        return available

    def dense(self) -> Dense:
        """Refuses draws, which every reader of a `Dense` would take for hidden ties."""
        if self.are_draws:
            raise ValueError(DRAWS_NEED_FIT)
        available, is_placed, tiers = self.mask(), self.places >= 0, None
        placed = tuple(own[is_placed] for own in self.cells)
        orderings = np.full(available.shape, -1)
        orderings[placed] = self.items[is_placed]
        if self.has_ties:
            tiers = np.tile(np.arange(self.n_items), (self.n_rankers, 1))
            tiers[placed] = self.places[is_placed]
        return Dense(orderings, available, tiers, self.weights)


def _cells(lengths: Ints) -> tuple[Ints, Ints]:
    rows = np.arange(len(lengths)).repeat(lengths)
    return rows, np.arange(len(rows)) - (lengths.cumsum() - lengths)[rows]


def as_dense(data: Dense | Ragged) -> Dense:
    return data.dense() if isinstance(data, Ragged) else data


def are_draws(data: Dense | Ragged) -> bool:
    return isinstance(data, Ragged) and data.are_draws
