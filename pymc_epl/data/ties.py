"""Ties in rows of ranks that count from 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ranks = NDArray[np.int16]


def tied_rows(ranks: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows give one rank to two items."""
    if ranks.dtype.kind == "i" and (top := ranks.max(initial=0)) < 64:
        # One bit per rank is much quicker than sorting each row.
        kind = np.uint32 if top < 32 else np.uint64
        seen, repeated = np.zeros((2, len(ranks)), dtype=kind)
        for column in ranks.T:
            bits = kind(1) << column.astype(kind)
            repeated |= seen & bits
            seen |= bits
        return repeated > 1
    in_order = np.sort(ranks, axis=1)
    return ((in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] > 0)).any(axis=1)


def close_gaps(ranks: Ranks) -> Ranks:
    """The same order, with each rank one more than the number of better items."""
    n_rows, width = len(ranks), int(ranks.max(initial=0)) + 1
    rows, items = np.nonzero(ranks)
    keys = rows * width + ranks[rows, items]
    in_order = np.sort(keys)
    starts = np.searchsorted(in_order, np.arange(n_rows) * width)
    closed = np.zeros_like(ranks)
    closed[rows, items] = np.searchsorted(in_order, keys) - starts[rows] + 1
    return closed


def last_block(ranks: Ranks) -> NDArray[np.bool_]:
    """The cells that share a row's last rank, where they come after some other item."""
    last = ranks == ranks.max(axis=1, keepdims=True)
    size = last.sum(axis=1, keepdims=True)
    return last & (size > 1) & (size < (ranks > 0).sum(axis=1, keepdims=True))


def break_ties(ranks: Ranks, rng: np.random.Generator | None) -> Ranks:
    """Order tied items uniformly at random, or without a generator as the items are ordered."""
    ranked = ranks > 0
    keys = ranks if rng is None else ranks + rng.random(ranks.shape) / 2
    order = np.argsort(np.where(ranked, keys, np.inf), axis=1, kind="stable")
    steps = np.arange(1, ranks.shape[1] + 1)
    # A rank beyond the number of ranked items marks unreported places, which must stay open.
    skips = ranks.max(axis=1, keepdims=True) > ranked.sum(axis=1, keepdims=True)
    offsets = np.maximum.accumulate(np.take_along_axis(ranks, order, axis=1) - steps, axis=1)
    broken = np.empty_like(ranks)
    np.put_along_axis(broken, order, steps + skips * np.maximum(offsets, 0), axis=1)
    return broken * ranked


def tiers_of(written: Ranks, orderings: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each place, the best place whose item was written with the same rank."""
    ranks = np.take_along_axis(written, orderings, axis=1) * (orderings >= 0)
    starts = np.ones(ranks.shape, dtype=bool)
    starts[:, 1:] = (ranks[:, 1:] != ranks[:, :-1]) | (ranks[:, 1:] == 0)
    return np.maximum.accumulate(starts * np.arange(ranks.shape[1]), axis=1)
