"""Ties as outcomes: Firth, Kosmidis and Turner's Davidson-Luce model.

A stage picks a set of n items with weight `tie[n]` times the geometric mean of their supports.
The weights of all sets of one size sum to an elementary symmetric polynomial, which costs n for
each item that is left. `sizes` starts with 1, whose `tie` is one.
"""

import math

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.likelihood.rows import COMPLETE, Rows
from pymc_epl.core.types import Floats, Ints


@kernel
def set_factors(logits: Floats, log_ties: Floats, sizes: Ints) -> Floats:
    """By size and item: the factors whose product over a set is its weight."""
    factors, high = np.empty((len(sizes), len(logits))), logits.max()
    for kind in range(len(sizes)):
        level = (log_ties[kind - 1] if kind else 0.0) - high
        for item in range(len(logits)):
            factors[kind, item] = math.exp((logits[item] + level) / sizes[kind])
    return factors


@kernel
def _fill_sums(factors: Floats, items: np.ndarray, sizes: Ints, sums: Floats) -> None:
    """`sums[j]` holds, size after size, the polynomials of degree 0 to n in `items[j:]`."""
    n_shown, base = len(items), 0
    for kind in range(len(sizes)):
        for degree in range(sizes[kind] + 1):
            sums[n_shown, base + degree] = degree == 0
        for place in range(n_shown - 1, -1, -1):
            factor, sums[place, base] = factors[kind, items[place]], 1.0
            for cell in range(base + 1, base + sizes[kind] + 1):
                sums[place, cell] = sums[place + 1, cell] + factor * sums[place + 1, cell - 1]
        base += sizes[kind] + 1


@kernel
def drawn_log_likelihoods(
    rows: Rows, n_placed: Ints, counts: Floats, point: Floats, sizes: Ints, slope: Floats
) -> Floats:
    """Each row's, where `point` is the logits and then the log ties. Adds to `slope`, if any."""
    starts, lengths, patterns, all_items, tiers = rows
    n_items, tops = len(point) - len(sizes) + 1, np.cumsum(sizes + 1) - 1
    factors = set_factors(point[:n_items], point[n_items:], sizes)
    each, longest = np.zeros(len(starts)), lengths.max()
    sums, owed, back = np.empty((longest + 1, tops[-1] + 1)), np.empty(longest), np.empty(longest)
    gains = np.zeros(factors.shape)  # the slope in the log of each factor
    for row in range(len(starts)):
        items, count = all_items[starts[row] : starts[row] + lengths[row]], counts[row]
        _fill_sums(factors, items, sizes, sums)
        owed[: len(items)], first = 0.0, 0
        while first < n_placed[row]:
            end = first + 1
            while patterns[row] != COMPLETE and end < len(items):
                if tiers[patterns[row] + end] != first:
                    break
                end += 1
            kind, total, weight = int(np.searchsorted(sizes, end - first)), 0.0, 1.0
            for top in tops:
                total += sums[first, top]
            for place in range(first, end):
                weight *= factors[kind, items[place]]
                gains[kind, items[place]] += count
            each[row] += math.log(weight / total)
            owed[first], first = count / total, end
        # The same recursion, run backwards.
        for kind in range(np.searchsorted(sizes, len(items) + 1) if len(slope) else 0):
            size, base = sizes[kind], tops[kind] - sizes[kind]
            back[:size] = 0.0
            for place in range(len(items)):
                factor, loss = factors[kind, items[place]], 0.0
                back[size - 1] += owed[place]
                for degree in range(size):
                    loss += back[degree] * sums[place + 1, base + degree]
                    if degree + 1 < size:
                        back[degree] += factor * back[degree + 1]
                gains[kind, items[place]] -= factor * loss
    for kind in range(len(sizes) if len(slope) else 0):
        for item in range(n_items):
            slope[item] += gains[kind, item] / sizes[kind]
        if kind:
            slope[n_items + kind - 1] += gains[kind].sum() / sizes[kind]
    return each


@kernel
def draw_tied_places(
    logits: Floats, log_ties: Floats, sizes: Ints, rng: np.random.Generator
) -> Ints:
    """One ranking for each row of `logits`, as each item's place. Tied items share their best."""
    n_rankings, n_items = logits.shape
    places, tops = np.empty((n_rankings, n_items), dtype=np.int64), np.cumsum(sizes + 1) - 1
    sums = np.empty((n_items + 1, tops[-1] + 1))
    for row in range(n_rankings):
        factors, left = set_factors(logits[row], log_ties[row], sizes), np.arange(n_items)
        while len(left):
            _fill_sums(factors, left, sizes, sums)
            limits = np.cumsum(sums[0][tops])
            kind = np.searchsorted(limits[:-1], rng.random() * limits[-1], side="right")
            wanted, base, n_kept = sizes[kind], tops[kind] - sizes[kind], 0
            for index in range(len(left)):
                item = left[index]
                passed = sums[index + 1, base + wanted]
                if wanted and rng.random() * sums[index, base + wanted] >= passed:
                    places[row, item], wanted = n_items - len(left), wanted - 1
                else:
                    left[n_kept], n_kept = item, n_kept + 1
            left = left[:n_kept]
    return places
