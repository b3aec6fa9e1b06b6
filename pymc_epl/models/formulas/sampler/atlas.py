"""Where the posterior's modes are: those of the whole model, and those of each group alone."""

from collections import OrderedDict
from typing import Any

import numpy as np
from scipy.special import softmax

from pymc_epl.analysis.draws.design import Design
from pymc_epl.core.dense import Dense
from pymc_epl.core.types import Floats, Ints
from pymc_epl.models.formulas.sampler.gaussians import MOST_DENSE, Whitening
from pymc_epl.models.formulas.sampler.likelihood import Likelihood
from pymc_epl.models.formulas.sampler.orders import Orders
from pymc_epl.models.formulas.sampler.peaks import Peak, Search
from pymc_epl.models.formulas.sampler.prior import Prior

_MARGIN = 12.0  # in log evidence
_MOST_PEAKS = 32
_FEW_GROUPS = 4
_STARTS, _GROUP_STARTS = 12, 2
_PEAKS_EXPLORED = 4
_GRID = 0.4  # in log precision: large whitenings are shared by sds that are near each other
_CACHED_CELLS = 20_000_000


class Chart:
    """The peaks of some groups' orders, with the coefficients that only those groups feel."""

    def __init__(self, search: Search, groups: slice, margin: float) -> None:
        self.data, self.space, self.free, self.groups = (
            search.data,
            search.space,
            search.free,
            groups,
        )
        self.columns, self._mean = search.data.touched[search.free], search.mean
        self.peaks = search.within(margin)
        self.is_merged = len(self.peaks[0].orders) > _FEW_GROUPS
        if self.is_merged:
            # Peaks with one usual order are one mode, which the groups' own moves cross.
            usual = {self.space.usual(peak.orders).tobytes(): peak for peak in self.peaks[::-1]}
            self.peaks = sorted(usual.values(), key=lambda peak: -peak.log_evidence)
        self.peaks = self.peaks[:_MOST_PEAKS]
        self.usual = [self.space.usual(peak.orders) for peak in self.peaks]
        self.is_small = len(self.free) <= MOST_DENSE
        self.masses = softmax([peak.log_evidence for peak in self.peaks])
        self.weights = 0.8 * self.masses + 0.2 / len(self.peaks)
        self._signatures = self.space.signature(np.array([peak.orders for peak in self.peaks]))
        self._cache: OrderedDict[tuple[int, bytes], Whitening] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": OrderedDict()}

    def nearest(self, orders: Ints) -> int:
        if len(self.peaks) == 1:
            return 0
        return int((self._signatures != self.space.signature(orders)).sum(axis=(1, 2)).argmin())

    def gaussian(self, index: int, point: Floats, precision: Floats) -> tuple[Floats, Whitening]:
        """Near a peak, the free coefficients' mean and shape. It ignores their own values."""
        peak, precision = self.peaks[index], precision[self.columns]
        if not self.is_small:
            precision = np.exp(_GRID * np.round(np.log(precision) / _GRID))
        key = index, precision.tobytes()
        if key not in self._cache:
            self._cache[key] = Whitening(peak.information, precision)
            n_fitting = _CACHED_CELLS // (4 * peak.information.size + 10_000)
            room = len(self.peaks) + 2 if self.is_small else max(4, n_fitting)
            while len(self._cache) > room:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        centre = peak.point[self.free]
        pull = peak.slope - precision * (centre - self._mean)
        if len(self.free) < len(point):
            shift = point - peak.point
            shift[self.free] = 0
            pull -= peak.coupling @ shift
        return centre + self._cache[key].solve(pull), self._cache[key]


def _typical_sds(peak: Peak, prior: Prior, sds: Floats) -> Floats:
    """An EM step, with each effect's variance given the others."""
    squares = peak.point**2 + 1 / (peak.information.diagonal() + prior.precision(sds))
    return np.array([np.sqrt(squares[spread.columns].mean()) for spread in prior.spreads])


def _group_searches(
    groups: list[Likelihood], whole: Search, rng: np.random.Generator
) -> dict[int, Search]:
    """For the groups with coefficients of their own, which can hold an order in place."""
    best, space, searches = whole.best(), whole.space, {}
    n_users = np.bincount(np.concatenate([data.touched for data in groups]))
    for index, data in enumerate(groups):
        if len(free := np.flatnonzero(n_users[data.touched] == 1)):
            columns, point = data.touched[free], best.point[data.touched]
            search = Search(data, space, free, whole.mean[columns], whole.precision[columns])
            search.climb(best.orders[index : index + 1], point)
            for order in space.starts(_GROUP_STARTS, rng):
                search.climb(order[None], point)
            search.explore(_MARGIN, 0)
            searches[index] = search
    return searches


def survey(design: Design, data: Dense, space: Orders, prior: Prior) -> tuple[list[Chart], Floats]:
    """The chart of the whole model, then those of the groups that were searched; and typical sds.

    It uses no seed of the user's, so that the modes found do not depend on one.
    """
    rng, everything = np.random.default_rng(0), np.arange(len(prior.mean))
    whole = Likelihood(design, data, np.arange(len(design.profile)), space.n_stages)
    sds = np.array([spread.typical for spread in prior.spreads])

    def fresh() -> Search:
        return Search(whole, space, everything, prior.mean, prior.precision(sds))

    search, origin = fresh(), np.zeros(len(everything))
    for order in space.starts(_STARTS if whole.n_groups == 1 else _STARTS // 2, rng):
        search.climb(np.tile(order, (whole.n_groups, 1)), origin)
    margin = _MARGIN if whole.n_groups == 1 else 2 * _MARGIN + whole.n_groups
    if len(sds):
        peaks = search.within(4 * margin)[:_MOST_PEAKS]
        for _ in range(4):
            sds, best = _typical_sds(search.best(), prior, sds), search.best()
            search = fresh()
            search.climb(best.orders, best.point)
        for peak in peaks:
            search.fit(peak.orders, peak.point)
    alone: dict[int, Search] = {}
    if whole.n_groups == 1 and space.n_variants:
        search.explore(_MARGIN, _PEAKS_EXPLORED)
    elif space.n_variants:
        members = (np.flatnonzero(design.order_group == at) for at in range(whole.n_groups))
        groups = [Likelihood(design, data, own, space.n_stages) for own in members]
        for _ in range(2):
            best, alone = search.best(), _group_searches(groups, search, rng)
            orders, point = best.orders.copy(), best.point.copy()
            for index, own in alone.items():
                orders[index], point[own.data.touched] = own.best().orders[0], own.best().point
            # The groups' charts serve as they are, unless what they share has moved far.
            if search.climb(orders, point).log_evidence < best.log_evidence + margin:
                break
    charts = [Chart(own, slice(at, at + 1), _MARGIN) for at, own in alone.items()]
    return [Chart(search, slice(None), margin), *charts], sds
