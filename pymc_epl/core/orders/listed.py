"""A short list of orders with equal prior mass, or a single one that is known in advance."""

import math
from typing import Any

import numpy as np

from pymc_epl.core.arrays import log_sum, pick
from pymc_epl.core.likelihood.routes import plan_routes
from pymc_epl.core.likelihood.rows import fill_places
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.algebra import is_constrained, is_permutation, swapped
from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.types import Floats, Indices, Ints

_NAMED = {"forward": 1, "backward": -1}


def _one_order(given: Any, n_items: int, name: str) -> Ints:
    if isinstance(given, str) and given in _NAMED:
        return np.arange(n_items)[:: _NAMED[given]]
    try:
        order = np.asarray(given)
    except ValueError:
        order = np.asarray(None)
    is_row = order.shape == (n_items,) and order.dtype.kind in "iuf"
    if is_row and is_permutation(order):
        return order.astype(np.int64)
    remedy = f'Use "forward", "backward", or each place from 0 to {n_items - 1} once.'
    if is_row and is_permutation(order - 1):
        remedy = "It looks 1-based: subtract 1."
    raise ValueError(f"`{name}` holds {given!r}, not an order of {n_items} places. {remedy}")


def read_orders(given: Any, n_items: int, name: str) -> Ints:
    """The rows that a user's name, order or list of these stands for."""
    entries = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not entries:
        raise ValueError(f'`{name}` is empty. List one order or more, as in ["forward"].')
    if isinstance(given, set | frozenset):
        entries.sort(key=str, reverse=True)
    if not any(map(np.iterable, entries)) and np.iterable(given):
        entries = [given]
    orders = np.array([_one_order(entry, n_items, name) for entry in entries])
    distinct, counts = np.unique(orders, axis=0, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"`{name}` lists the order {distinct[counts.argmax()].tolist()} more than once. "
            "All have the same prior mass, so give each once."
        )
    return orders


class Listed(OrderSpace):
    """Its table holds each order's own log likelihood, so it can sum over any rows."""

    def __init__(self, orders: Ints) -> None:
        self.orders = np.array(orders, dtype=np.int64, ndmin=2)
        self.n_items = self.orders.shape[1]
        self.description = ("listed", *sorted(self.orders.tolist()))
        self.is_fixed = len(self.orders) == 1
        self.is_top_or_bottom = bool(is_constrained(self.orders).all())
        self._log_prior = -math.log(len(self.orders))
        self._index = {rho.tobytes(): index for index, rho in enumerate(self.orders)}
        self._mirrors = list(range(len(self.orders)))
        for index, rho in enumerate(self.orders):
            for other in (self._find(rho[::-1]), self._find(self.n_items - 1 - rho)):
                is_free = self._mirrors[index] == index
                if is_free and other is not None and self._mirrors[other] == other:
                    self._mirrors[index], self._mirrors[other] = other, index

    def _find(self, rho: Ints) -> int | None:
        return self._index.get(np.asarray(rho, dtype=np.int64).tobytes())

    def contains(self, rho: Ints) -> bool:
        return self._find(rho) is not None

    def log_prior(self, rho: Ints) -> float:
        return self._log_prior if self.contains(rho) else -math.inf

    def draw_prior(self, rng: np.random.Generator) -> Ints:
        return self.orders[rng.integers(len(self.orders))]

    def swaps(self, rho: Ints) -> Ints:
        if self.is_fixed:
            return np.arange(0)
        return np.flatnonzero([self.contains(swapped(rho, t)) for t in range(self.n_items - 1)])

    def neighbours(self, rho: Ints) -> list[Ints]:
        return list(self.orders[(self.orders != rho).any(axis=1)])

    def mirror(self, rho: Ints) -> Ints:
        index = self._find(rho)
        return rho if index is None else self.orders[self._mirrors[index]]

    def extremes(self) -> list[Ints]:
        return list(self.orders)

    def most_open(self, tiers: Indices) -> int:
        places, widest = np.empty(len(tiers), dtype=np.uint32), 0
        for index in range(len(self.orders)):
            fill_places(self.orders, index, len(places), places)
            widest = max(widest, plan_routes(tiers, places, 2).widest)
        return widest

    def can_sum(self, rows: Observations) -> bool:
        return True

    def table(self, rows: Observations, logits: Floats) -> tuple[Floats, float]:
        table = np.array([rows.log_likelihood(logits, rho) for rho in self.orders])
        table += self._log_prior
        return table, math.nan if np.isnan(table).any() else log_sum(table)

    def draw(self, table: Floats, rng: np.random.Generator) -> tuple[Ints, float]:
        index = pick(table, rng.random())
        return self.orders[index], table.item(index)

    def weight(self, table: Floats, rho: Ints) -> float:
        index = self._find(rho)
        return -math.inf if index is None else table.item(index)

    def improve(self, rows: Observations, logits: Floats, rho: Ints) -> Ints:
        return self.orders[0 if self.is_fixed else self.table(rows, logits)[0].argmax()]

    def distances(self, rho: Ints, others: Ints) -> Ints:
        return 2 * (others != rho).any(axis=-1)

    def transport(self, rho: Ints, source: Ints, target: Ints) -> Ints:
        is_source, is_target = ((rho == own).all(-1, keepdims=True) for own in (source, target))
        return np.where(is_source, target, np.where(is_target, source, rho))
