"""Ties in rows of ranks that count from 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ranks = NDArray[np.int16]


def tied_rows(ranks: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows give one rank to two items."""
    if ranks.dtype.kind == "i" and ranks.max(initial=0) < 32:
        # One bit per rank is much quicker than sorting each row.
        seen, repeated = np.zeros((2, len(ranks)), dtype=np.uint32)
        for column in ranks.T:
            bits = np.uint32(1) << column.astype(np.uint32)
            repeated |= seen & bits
            seen |= bits
        return repeated > 1
    in_order = np.sort(ranks, axis=1)
    return ((in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] > 0)).any(axis=1)


def last_block(ranks: Ranks) -> NDArray[np.bool_]:
    """The cells that share a row's last rank, where they come after some other item."""
    last = ranks == ranks.max(axis=1, keepdims=True)
    size = last.sum(axis=1, keepdims=True)
    return last & (size > 1) & (size < (ranks > 0).sum(axis=1, keepdims=True))


def break_ties(ranks: Ranks, rng: np.random.Generator) -> Ranks:
    """Order tied items uniformly at random."""
    ranked = ranks > 0
    order = np.argsort(np.where(ranked, ranks + rng.random(ranks.shape) / 2, np.inf), axis=1)
    steps = np.arange(1, ranks.shape[1] + 1)
    # A rank beyond the number of ranked items marks unreported places, which must stay open.
    skips = ranks.max(axis=1, keepdims=True) > ranked.sum(axis=1, keepdims=True)
    offsets = np.maximum.accumulate(np.take_along_axis(ranks, order, axis=1) - steps, axis=1)
    broken = np.empty_like(ranks)
    np.put_along_axis(broken, order, steps + skips * np.maximum(offsets, 0), axis=1)
    return broken * ranked
