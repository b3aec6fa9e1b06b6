"""Ties as outcomes and as hidden orders, by listing every set and every permutation."""

import itertools
import math

import numpy as np

from pymc_epl.core.ragged import Ragged


def ragged(n_items, rankings, weights=None, are_draws=False):
    """From pairs of the tiers that were placed, best first, and the items left below them."""
    items, places, lengths = [], [], []
    for tiers, rest in rankings:
        start = len(items)
        for tier in tiers:
            places += [len(items) - start] * len(tier)
            items += sorted(tier)
        items, places = items + sorted(rest), places + [-1] * len(rest)
        lengths.append(len(items) - start)
    arrays = np.array(lengths), np.array(items, np.uint32), np.array(places, np.int32)
    return Ragged(n_items, *arrays, weights, are_draws)


def drawn_probability(tiers, rest, p, ties):
    """`ties` maps a size to its parameter. `p` is indexed by item, and may hold arrays."""

    def weight(chosen):
        return ({1: 1.0} | ties)[len(chosen)] * math.prod(p[i] ** (1 / len(chosen)) for i in chosen)

    left, probability = {*itertools.chain(*tiers), *rest}, 1.0
    for tier in tiers:
        sets = (own for size in (1, *ties) for own in itertools.combinations(left, size))
        probability = probability * weight(tier) / sum(map(weight, sets))
        left -= set(tier)
    return probability


def weak_orders(items, sizes):
    if not items:
        yield []
    for size in sizes:
        for tier in itertools.combinations(items, size):
            for others in weak_orders([i for i in items if i not in tier], sizes):
                yield [tier, *others]


def ordering_probability(ordering, p, rho):
    """With fewer items than stages, `rho` says only which end each stage takes."""
    left, picks = list(ordering), []
    for stage in range(len(ordering)):
        if len(ordering) == len(rho):
            picks.append(ordering[rho[stage]])
        else:
            picks.append(left.pop(0 if rho[stage] < rho[stage + 1] else -1))
    return math.prod(p[item] / sum(p[i] for i in picks[at:]) for at, item in enumerate(picks))


def hidden_probability(tiers, rest, p, rho):
    ways = itertools.product(*map(itertools.permutations, [*tiers, rest]))
    return sum(ordering_probability(list(itertools.chain(*way)), p, rho) for way in ways)
