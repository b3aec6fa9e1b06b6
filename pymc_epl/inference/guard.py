"""The modes that a chain should visit: for each group, the mass of each place filled first."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.laplace import LaplaceMixture
from pymc_epl.inference.likelihood import CellLikelihood
from pymc_epl.inference.search import Search

_AUDIT_STARTS = 2


class Expectation(NamedTuple):
    masses: Floats  # by (group, place)
    is_checked: bool  # whether every kind of mode that could hold a chain was searched for


def _by_first_place(mixture: LaplaceMixture, masses: Floats) -> Floats:
    firsts = np.array([mode.orders[:, 0] for mode in mixture.modes])
    return np.array([np.bincount(own, masses, mixture.space.n_stages) for own in firsts.T])


def _first_place_masses(whole: LaplaceMixture, alone: list[LaplaceMixture]) -> Floats:
    """By (group, place), as far as the modes that were found show them."""
    space, best = whole.space, whole.modes[0].orders
    masses = _by_first_place(whole, whole.masses)
    if whole.is_merged:
        # A mode weighs one order for each group. With many groups, the others outweigh it.
        return np.zeros_like(masses)
    is_alike = np.array([mode.orders[:, 0] == best[:, 0] for mode in whole.modes])
    for mixture in alone:
        # A group's own modes hold the others at their best, and leave out what those pool.
        shared = space.typical(np.delete(best, mixture.groups, axis=0))
        pooling = [
            space.log_prior(mode.orders, shared).sum() - space.log_pooled(mode.orders)
            for mode in mixture.modes
        ]
        own = softmax(np.add(pooling, [mode.log_evidence for mode in mixture.modes]))
        share = whole.masses @ np.delete(is_alike, mixture.groups, axis=1).all(axis=1)
        masses[mixture.groups] = np.maximum(
            masses[mixture.groups], share * _by_first_place(mixture, own)
        )
    return masses


def _covers_all_modes(whole: LaplaceMixture, alone: list[LaplaceMixture]) -> bool:
    data, space, best = whole.data, whole.space, whole.modes[0]
    if not space.n_variants:
        return data.has_one_mode(best.orders[0])
    # A diagonal misjudges the evidence of many items by many nats.
    if whole.is_merged or data.is_large:
        return False
    if data.n_groups in (1, len(alone)) or not isinstance(data, CellLikelihood):
        return True
    # A group with no coefficients of its own has no search, and needs none if its draws are exact.
    return space.conditional(data, data.utilities(best.point), space.even, None) is not None


def _audited_masses(whole: LaplaceMixture, audit: Search) -> Floats:
    """By place, from a second search that starts from random orders and random coefficients."""
    rng, space = np.random.default_rng(1), whole.space
    scales = (whole.data.rough_information() + audit.precision) ** -0.5
    for order in space.starts(_AUDIT_STARTS, rng)[::-1]:
        audit.climb(order[None], audit.mean + 3 * scales * rng.standard_normal(len(scales)))
    # An order counts once, at the better of its two fits.
    evidence = {
        mode.orders.tobytes(): (mode.log_evidence, mode.orders[0, 0]) for mode in whole.modes
    }
    for key, mode in audit.found.items():
        evidence[key] = max(evidence.get(key, (-np.inf, 0)), (mode.log_evidence, mode.orders[0, 0]))
    heights, firsts = zip(*evidence.values(), strict=True)
    return np.bincount(firsts, softmax(heights), space.n_stages)


def expect(whole: LaplaceMixture, alone: list[LaplaceMixture], audit: Search) -> Expectation:
    """`audit` is a search that has found nothing yet."""
    data, masses = whole.data, _first_place_masses(whole, alone)
    if data.is_large and whole.space.n_variants:
        masses[:] = 0.0
    elif isinstance(data, CellLikelihood) and whole.space.n_variants and data.n_groups == 1:
        masses = _audited_masses(whole, audit)[None]
    return Expectation(masses, _covers_all_modes(whole, alone))


class Visits:
    def __init__(self, expected: Expectation) -> None:
        self._unvisited, self.unvisited_mass = expected.masses.copy(), float(expected.masses.max())

    def note(self, orders: Ints) -> None:
        if self.unvisited_mass:
            self._unvisited[np.arange(len(orders)), orders[:, 0]] = 0.0
            self.unvisited_mass = float(self._unvisited.max())
