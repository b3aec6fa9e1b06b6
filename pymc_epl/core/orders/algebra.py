"""The algebra of orderings and reference orders. Everything is 0-based and acts on the last axis.

A constrained order fills the best or the worst open place at each stage. Its *choices* are
K-1 booleans, true for a top choice: the first K-1 entries of W in Mollica and Tardella (2018).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_epl.core.types import Bools, Floats, Ints


def invert(permutation: ArrayLike) -> Ints:
    """Orderings from ranks, ranks from orderings, or each place's stage from `rho`."""
    return np.argsort(permutation, axis=-1)


def is_permutation(values: ArrayLike) -> Bools:
    array = np.asarray(values)
    return np.all(np.sort(array, axis=-1) == np.arange(array.shape[-1]), axis=-1)


def to_choices(rho: ArrayLike) -> Bools:
    """The top-or-bottom coding of a constrained order."""
    # The best open place precedes all that are filled later, and the worst follows them.
    order = np.asarray(rho)
    return order[..., :-1] < order[..., 1:]


def from_choices(choices: ArrayLike) -> Ints:
    """The constrained order that makes these top-or-bottom choices."""
    is_top = np.asarray(choices, dtype=bool)
    is_top = np.concatenate([is_top, np.ones((*is_top.shape[:-1], 1), dtype=bool)], axis=-1)
    tops, bottoms = np.cumsum(is_top, axis=-1), np.cumsum(~is_top, axis=-1)
    return np.where(is_top, tops - 1, is_top.shape[-1] - bottoms)


def is_constrained(rho: ArrayLike) -> Bools:
    return np.all(from_choices(to_choices(rho)) == rho, axis=-1)


def direction(rho: Any, n_items: int) -> Any:
    """1 if the first place filled is in the better half, so that liked items go early; else -1."""
    return 1 - 2 * (2 * rho[..., 0] >= n_items)


def resized(rho: Ints, n_stages: int) -> Ints:
    """A constrained order for a ranking of another length. A longer one repeats the last choice."""
    if n_stages == rho.shape[-1]:
        return rho
    return from_choices(to_choices(rho)[..., np.arange(n_stages - 1).clip(max=rho.shape[-1] - 2)])


def allowed_swaps(rho: Ints) -> Ints:
    """The stages t at which exchanging `rho[t]` and `rho[t + 1]` leaves the order constrained."""
    choices = to_choices(rho).tolist()
    last = len(choices) - 1
    return np.array([*(t for t in range(last) if choices[t] != choices[t + 1]), last])


def swapped(rho: Ints, stage: int) -> Ints:
    result = rho.copy()
    result[stage], result[stage + 1] = rho[stage + 1], rho[stage]
    return result


def kendall_distance(first: ArrayLike, second: ArrayLike) -> Floats:
    """The share of the K(K-1)/2 pairs of positions that two permutations order differently."""
    one, other = np.asarray(first), np.asarray(second)
    left, right = np.triu_indices(one.shape[-1], k=1)
    discordant = (one[..., left] < one[..., right]) != (other[..., left] < other[..., right])
    return discordant.mean(axis=-1)


def modal_ordering(p: ArrayLike, rho: ArrayLike) -> Ints:
    """The most probable ordering: the item with the t-th largest support takes place `rho[t]`."""
    picks = np.argsort(-np.asarray(p, dtype=float), axis=-1, kind="stable")
    picks, stages = np.broadcast_arrays(picks, invert(rho))
    return np.take_along_axis(picks, stages, axis=-1)
