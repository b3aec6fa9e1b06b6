"""Answers by brute force. Nothing here imports the package or shares an algorithm with it."""

import itertools
import json
from collections import Counter

import numpy as np


def constrained_orders(n_items):
    """Every order that takes the best or the worst open place at each stage."""
    return [
        order
        for order in itertools.permutations(range(n_items))
        if all(place in (min(order[t:]), max(order[t:])) for t, place in enumerate(order))
    ]


def all_orders(n_items):
    return list(itertools.permutations(range(n_items)))


def order_prior(order, p_top):
    p_top = np.broadcast_to(p_top, len(order) - 1)
    is_top = [order[t] == min(order[t:]) for t in range(len(order) - 1)]
    return np.prod(np.where(is_top, p_top, 1 - p_top))


def _places_of_subset(order, n_shown):
    open_places, places = list(range(n_shown)), []
    for stage in range(n_shown):
        places.append(open_places.pop(0 if order[stage] == min(order[stage:]) else -1))
    return places


def sequences(ordering, order, available=None):
    """The items in the order in which they are picked, for each completion of a ranking."""
    shown = [item for item in range(len(order)) if available is None or available[item]]
    places = list(order) if len(shown) == len(order) else _places_of_subset(order, len(shown))
    ordering = list(ordering[: len(shown)])
    for filling in itertools.permutations(set(shown) - set(ordering)):
        fillers = iter(filling)
        whole = [next(fillers) if item < 0 else item for item in ordering]
        yield [whole[place] for place in places]


def log_chance(logits):
    """For logits of shape (..., K): a function from `sequences` to their log total chance."""
    logits = np.asarray(logits, dtype=float)

    def in_logs(sequences):
        terms = []
        for sequence in sequences:
            picked = logits[..., sequence]
            left = np.logaddexp.accumulate(picked[..., ::-1], axis=-1)
            terms.append(picked.sum(axis=-1) - left.sum(axis=-1))
        return np.logaddexp.reduce(terms)

    def by_products(sequences):
        total = 0.0
        for sequence in sequences:
            chance, left = np.ones(p.shape[1:]), np.zeros(p.shape[1:])
            for item in reversed(sequence):
                left += p[item]
                chance *= p[item] / left
            total += chance
        return np.log(total)

    # Products are ten times as quick on many draws, and serve where they cannot underflow.
    if logits.size < 1000 or not np.ptp(logits) * logits.shape[-1] < 600:
        return in_logs
    p = np.exp(np.moveaxis(logits, -1, 0) - logits.max(), order="C")
    return by_products


def log_probability(ordering, logits, order, available=None):
    """One ranking's log probability, for logits of shape (..., K), summed over completions."""
    return log_chance(logits)(sequences(ordering, order, available))


def log_likelihood(orderings, logits, order, available=None):
    masks = [None] * len(orderings) if available is None else map(tuple, available)
    rows, of = Counter(zip(map(tuple, orderings), masks, strict=True)), log_chance(logits)
    return sum(n * of(sequences(row, order, mask)) for (row, mask), n in rows.items())


def simulate(p, order, n_rankings, rng):
    """Pick one item at a time, as the model is defined."""
    orderings = np.empty((n_rankings, len(order)), dtype=int)
    for row, supports in enumerate(np.broadcast_to(p, orderings.shape)):
        left = np.array(supports, dtype=float)
        for place in order:
            orderings[row, place] = np.searchsorted(left.cumsum(), rng.random() * left.sum())
            left[orderings[row, place]] = 0
    return orderings


def normalised(p):
    return p / p.sum(axis=-1, keepdims=True)


class Weighted:
    """A posterior as draws of the prior, each with a weight for every order."""

    def __init__(self, p, orders, log_weights):
        self.p, self.orders = p, orders
        self.weights = np.exp(np.array(log_weights) - np.max(log_weights))
        self.weights /= self.weights.sum()
        self.order_masses = dict(zip(orders, self.weights.sum(axis=1), strict=True))
        self.draw_weights = self.weights.sum(axis=0)
        self.ess = 1 / (self.draw_weights**2).sum()

    @classmethod
    def of(cls, orderings, p, orders, p_top=None, available=None):
        log_weights = [
            log_likelihood(orderings, np.log(p), order, available)
            + (0 if p_top is None else np.log(order_prior(order, p_top)))
            for order in orders
        ]
        return cls(p, orders, log_weights)

    def mean(self, values):
        return np.tensordot(self.draw_weights, values, 1)

    def exact_draws(self, limit, rng):
        """Independent draws by rejection: indices of prior draws, and their orders."""
        kept = np.flatnonzero(rng.random(len(self.p)) < self.draw_weights / self.draw_weights.max())
        kept = kept[:limit]
        shares = (self.weights[:, kept] / self.draw_weights[kept]).cumsum(axis=0)
        return kept, np.array(self.orders)[(shares < rng.random(len(kept))).sum(axis=0)]


def published(data_dir, name):
    """An entry of the exact posteriors, with the orderings that it was computed from."""
    entry = json.loads((data_dir / "exact_posteriors.json").read_text())[name]
    path = data_dir / entry["file"]
    if path.suffix == ".ssv":
        orderings = np.loadtxt(path, dtype=int) - 1
    else:
        ranks = np.genfromtxt(path, dtype=int, delimiter=",", skip_header=1, filling_values=99)
        if "group" in name:
            ranks = ranks[ranks[:, 0] == int(name[-1]), 1:]
        if "apa" in name:
            ranks = np.repeat(ranks[:, :-1], ranks[:, -1], axis=0)
        orderings = np.where(np.sort(ranks, axis=1) < 99, np.argsort(ranks, axis=1), -1)
    if "top_2" in name:
        orderings[:, 2:] = -1
    if "best_worst" in name:
        orderings[:, 1:-1] = -1
    masses = {tuple(order["rho"]): order["probability"] for order in entry["orders"]}
    return orderings, masses, np.array(entry["mean_normalised_p"])
