"""Rankings with ties and weights, by brute force. Nothing here shares code with the package."""

import itertools
from collections import Counter

import numpy as np

from tests import oracle


def completions(ordering, tiers):
    """Every ordering that differs from this one only within its ties."""
    ties = [np.flatnonzero(np.array(tiers) == tier) for tier in set(tiers)]
    for shuffles in itertools.product(*map(itertools.permutations, ties)):
        whole = np.array(ordering)
        whole[np.concatenate(ties)] = whole[np.concatenate(shuffles)]
        yield whole


def sequences(ordering, tiers, order, available):
    for whole in completions(ordering, tiers):
        yield from oracle.sequences(whole, tuple(order), available)


def log_probability(ordering, tiers, logits, order, available=None):
    return oracle.log_chance(logits)(sequences(ordering, tiers, order, available))


def log_likelihood(data, logits, order):
    of = oracle.log_chance(logits)
    return sum(
        weight * of(sequences(ordering, tiers, order, shown))
        for ordering, shown, tiers, weight in zip(*data.filled(), strict=True)
    )


def chance_of_going_first(tier, rest):
    """The log chance that these supports are all picked before any of the rest, to 30 digits."""
    import mpmath

    with mpmath.workdps(30):
        ratios = [mpmath.mpf(p) / mpmath.fsum(rest) for p in tier]
        counts = Counter(ratios)

        def integrand(x):
            factors = ((-mpmath.expm1(-ratio * x)) ** n for ratio, n in counts.items())
            return mpmath.exp(-x) * mpmath.fprod(factors)

        grid = np.exp(np.arange(-34, 8, 0.01))
        heights = np.log(-np.expm1(-np.outer(grid, np.array(ratios, float)))).sum(axis=1)
        heights += np.log(grid) - grid
        kept = np.log(grid[heights > heights.max() - 32])
        scale = mpmath.exp(-heights.max())
        total = mpmath.quad(
            lambda u: scale * mpmath.exp(u) * integrand(mpmath.exp(u)),
            np.linspace(kept[0], kept[-1], 13),
            method="gauss-legendre",
            maxdegree=3,
        )
        return float(mpmath.log(total / scale))
