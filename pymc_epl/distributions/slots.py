"""Ragged rankings as the padded arrays that PyMC holds, with a *slot* for each item shown."""

from typing import NamedTuple, Self

import numpy as np

from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats, Ints


def _first_of_equals(keys: Ints) -> Ints:
    """For each entry of sorted rows, the position of the first that equals it."""
    is_first = np.diff(keys, prepend=-1) != 0
    return np.maximum.accumulate(np.arange(keys.shape[-1]) * is_first, axis=-1)


class Slots(NamedTuple):
    """If every ranking shows every item, the slots are the items."""

    items: Ints  # (ranking, slot), rising; -1 where a ranking has fewer
    ranks: Ints  # (ranking, slot): the item's place, the best of its tie, or -1 if it has none

    @classmethod
    def of(cls, data: Ragged) -> Self:
        return cls(by_slot(data, data.items), by_slot(data, data.places))

    def ragged(self, n_items: int, weights: Floats | None = None) -> Ragged:
        """Any ties are draws. It refuses ranks that no run of stages gives."""
        if self.ranks.shape != self.items.shape:
            raise ValueError(
                f"The ranks have shape {self.ranks.shape}, but the items shown have shape "
                f"{self.items.shape}. Give a rank for each item that is shown."
            )
        items, ranks = (own.reshape(-1, own.shape[-1]) for own in self)
        width, is_shown = items.shape[1], items >= 0
        keys = np.where(ranks >= 0, ranks, width + ~is_shown)
        order = keys.argsort(axis=1, kind="stable")
        items, places, keys = (np.take_along_axis(own, order, 1) for own in (items, ranks, keys))
        is_bad = np.where(places == -1, False, (places != _first_of_equals(keys)) | (items < 0))
        if is_bad.any():
            row = is_bad.any(axis=1).argmax()
            raise ValueError(
                f"Row {row} holds {ranks[row].tolist()}, which are not ranks with draws. Give each "
                "shown item the number of items above it, or -1 if it is below all that have a "
                "place. Or pass the Rankings whole."
            )
        weights = None if weights is None or (weights == 1).all() else weights.ravel()
        cells = items[items >= 0].astype(np.uint32), places[items >= 0].astype(np.int32)
        are_draws = bool(((places >= 0) & (places != np.arange(width))).any())
        return Ragged(n_items, is_shown.sum(axis=1), *cells, weights, are_draws)


def by_slot(data: Ragged, values: np.ndarray) -> Ints:
    """Whole numbers that are given by cell, padded with -1."""
    rows, positions = data.cells
    table = np.full((data.n_rankers, data.lengths.max()), -1)
    table[rows, positions] = values[np.argsort(rows * data.n_items + data.items, kind="stable")]
    return table
