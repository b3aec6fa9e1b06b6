"""Ballots that name their best few of all the items, under the backward order.

Such a likelihood depends only on sets: those left at each stage, and the one that a ballot names.
Here each distinct set is visited once, and the integral of `core/likelihood/integral.py` is
taken by products alone. The benchmarks of ballots need this twin, which is ten times as quick.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_epl.core.compiling import threaded_kernel
from pymc_epl.core.observations import Observations
from pymc_epl.core.types import Floats, Ints

_MOST_ITEMS = 62  # a set is a bit mask
_DEPTH = 22.0  # how far the log integrand is followed down from its peak
_SMALLEST = 1e-280
_LANES = 16  # a grid of whole blocks vectorises with no remainder


class BallotSets(NamedTuple):
    """A tree in depth-first order. A node's set is its parent's and one more item."""

    items: Ints
    sizes: Ints
    n_left: Floats  # how often the set's support is a denominator
    n_named: Floats  # how many ballots name just this set
    wins: Floats  # by item
    fewest_unnamed: int


def n_named(rows: Observations) -> Ints:
    """How many items each row names before one last tier, or 0 if it is no such ballot.

    Full rankings join any such ballots, with which they share most of their sets.
    """
    found, n_items = np.zeros(len(rows.counts), np.int64), rows.n_items
    for tiers, own in rows.patterns if n_items <= _MOST_ITEMS else []:
        if np.array_equal(tiers, np.arange(n_items).clip(max=tiers[-1])):
            found[own] = tiers[-1]
    return found + found.any() * n_items * (~rows.is_tiered & (rows.lengths == n_items))


def ballot_sets(rows: Observations, lengths: Ints) -> BallotSets:
    """Of the rows whose `lengths`, from `n_named`, are not 0."""
    kept = lengths > 0
    starts, counts, lengths = rows.rows.starts[kept], rows.counts[kept], lengths[kept]
    places = np.arange(lengths.max())
    items = rows.rows.items[starts[:, None] + places].astype(np.int64)
    is_named = places < lengths[:, None]
    masks, weights = (1 << items).cumsum(axis=1)[is_named], counts.repeat(lengths)
    is_last = ((places == lengths[:, None] - 1) & (places < rows.n_items - 1))[is_named]
    nodes = parents = np.unique(masks)
    while (parents := np.unique(parents & (parents - 1))).any():
        nodes = np.union1d(nodes, parents[parents > 0])
    at, bits = np.searchsorted(nodes, masks), nodes[:, None] >> np.arange(rows.n_items) & 1
    return BallotSets(
        bits.argmax(axis=1),
        bits.sum(axis=1),
        np.bincount(at, weights * ~is_last, len(nodes)),  # The integral's factor cancels the last.
        np.bincount(at, weights * is_last, len(nodes)),
        np.bincount(items[is_named], weights, rows.n_items),
        int(rows.n_items - lengths[lengths < rows.n_items].max()),
    )


@threaded_kernel
def _clocks(supports: Floats, fewest_unnamed: int) -> tuple[Floats, Floats, Floats]:
    """A grid of times; each clock's odds of not having rung; the weighted chance that all have."""
    step = min(0.2, 0.75 / math.sqrt(len(supports)))
    first = math.floor((-_DEPTH / (1 + fewest_unnamed) - 0.5) / step)
    last = math.ceil(math.log((_DEPTH + 3 * len(supports)) / supports.min()) / step)
    times = np.exp(step * np.arange(first, last + (first - last) % _LANES))
    odds, all_rung = np.empty((len(supports), len(times))), step * times
    for item in range(len(supports)):
        for point in range(len(times)):
            odds[item, point] = 1.0 / math.expm1(supports[item] * times[point])
            all_rung[point] /= 1.0 + odds[item, point]
    return times, odds, all_rung


@threaded_kernel
def add_ballots(sets: BallotSets, logits: Floats, with_value: bool, slope: Floats) -> float:
    """Returns their log likelihood if `with_value`, or NaN if the logits are too wide."""
    items, sizes, n_left, n_named, wins, fewest_unnamed = sets
    supports = np.exp(logits - logits.max())
    supports /= supports.sum()
    times, odds, all_rung = _clocks(supports, fewest_unnamed)
    if not all_rung[0] > _SMALLEST:
        return math.nan
    n_items, n_points = odds.shape
    # By depth on the path to the current node, and then what each item has collected.
    path = np.zeros(n_items + 1, np.int64)
    totals, waits, shares = np.zeros((3, n_items + 1))
    products, masses = np.zeros((2, n_items + 1, n_points))
    item_waits, item_masses = np.zeros(n_items), np.zeros(odds.shape)
    for point in range(n_points):
        products[0, point] = all_rung[point]
    value, depth = 0.0, 0
    for node in range(len(items) + 1):
        while depth >= (sizes[node] if node < len(items) else 1):
            item, share = path[depth], shares[depth]
            for point in range(n_points):
                mass = masses[depth, point] + share * products[depth, point]
                masses[depth, point] = 0.0
                masses[depth - 1, point] += mass
                item_masses[item, point] += mass
            waits[depth - 1] += waits[depth]
            item_waits[item] += waits[depth]
            depth -= 1
        if node == len(items):
            break
        depth, item, integral = sizes[node], items[node], 0.0
        for point in range(n_points):
            product = products[depth - 1, point] * odds[item, point]
            products[depth, point] = product
            integral += product
        if not integral > _SMALLEST:
            return math.nan
        path[depth], totals[depth] = item, totals[depth - 1] + supports[item]
        waits[depth], shares[depth] = n_left[node] / totals[depth], n_named[node] / integral
        if with_value:
            value += n_named[node] * math.log(integral) - n_left[node] * math.log(totals[depth])
    for item in range(n_items):
        value += wins[item] * math.log(supports[item])
        wait = item_waits[item]
        for point in range(n_points):
            unnamed = masses[0, point] - item_masses[item, point]
            wait += times[point] * (item_masses[item, point] - unnamed * odds[item, point])
        slope[item] += wins[item] - wait * supports[item]
    return value
