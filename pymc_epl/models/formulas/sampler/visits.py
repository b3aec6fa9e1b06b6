"""The modes that a chain should visit: for each group, the mass of each place filled first."""

import math

import numpy as np
from scipy.special import softmax

from pymc_epl.core.types import Floats, Ints
from pymc_epl.models.formulas.sampler.atlas import Chart
from pymc_epl.step.sweeps.watch import reported


def _by_first_place(chart: Chart, masses: Floats) -> Floats:
    firsts = np.array([peak.orders[:, 0] for peak in chart.peaks])
    return np.einsum("p,pgs->gs", masses, firsts[..., None] == np.arange(chart.space.n_stages))


def first_place_masses(whole: Chart, alone: list[Chart]) -> Floats:
    """By (group, place), as far as the peaks that were found show them."""
    space, best = whole.space, whole.peaks[0].orders
    masses = _by_first_place(whole, whole.masses)
    if whole.is_merged:
        # A peak weighs one order for each group. With many groups, the others outweigh it.
        return np.zeros_like(masses)
    is_alike = np.array([peak.orders[:, 0] == best[:, 0] for peak in whole.peaks])
    for chart in alone:
        # A group's own peaks hold the others at their best, and leave out what those pool.
        shared = space.typical(np.delete(best, chart.groups, axis=0))
        pooling = [
            space.log_prior(peak.orders, shared).sum() - space.log_pooled(peak.orders)
            for peak in chart.peaks
        ]
        own = softmax(np.add(pooling, [peak.log_evidence for peak in chart.peaks]))
        share = whole.masses @ np.delete(is_alike, chart.groups, axis=1).all(axis=1)
        masses[chart.groups] = np.maximum(masses[chart.groups], share * _by_first_place(chart, own))
    return masses


def covers_all_modes(whole: Chart, alone: list[Chart]) -> bool:
    """Whether every kind of mode that could hold a chain was searched for."""
    data, space, best = whole.data, whole.space, whole.peaks[0]
    if not space.n_variants:
        return data.rows.has_one_mode(best.orders[0])
    if whole.is_merged:
        return False
    if data.n_groups in (1, len(alone)):
        return True
    # A group with no coefficients of its own has no search, and needs none if its draws are exact.
    return space.conditional(data, data.likings(best.point), space.even, None) is not None


class Visits:
    def __init__(self, masses: Floats, is_checked: bool) -> None:
        self._unvisited, self._is_checked = masses.copy(), is_checked
        self.unvisited_mass = math.nan

    def note(self, orders: Ints) -> None:
        self._unvisited[np.arange(len(orders)), orders[:, 0]] = 0.0
        self.unvisited_mass = reported(float(self._unvisited.max()), self._is_checked)
