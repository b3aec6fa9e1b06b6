"""The search for the modes of the orders and some of the coefficients, given the rest."""

from typing import Any, NamedTuple

import numpy as np

from pymc_epl.core.types import Floats, Ints
from pymc_epl.models.formulas.sampler.gaussians import Whitening
from pymc_epl.models.formulas.sampler.likelihood import Likelihood
from pymc_epl.models.formulas.sampler.orders import Orders

_NEWTON_STEPS, _HALVINGS, _ROUNDS = 40, 20, 10
_CONVERGED = 0.01  # the squared distance from the mode, in standard deviations
_LONGEST_STEP = 5.0  # in likings
_NEIGHBOURS = 14


class Peak(NamedTuple):
    """Some orders, the best coefficients for them, and the likelihood's shape there."""

    orders: Ints
    point: Floats
    slope: Floats  # in the free coefficients
    information: Any  # of the free coefficients
    coupling: Any  # of the free coefficients with all
    log_evidence: float


class Search:
    """`mean` and `precision` are the prior's, for the coefficients `free` among `data.touched`."""

    def __init__(
        self, data: Likelihood, space: Orders, free: Ints, mean: Floats, precision: Floats
    ) -> None:
        self.data, self.space, self.free = data, space, free
        self.mean, self.precision = mean, precision
        self.found: dict[bytes, Peak] = {}

    def fit(self, orders: Ints, start: Floats) -> Peak:
        """Newton's method, for fixed orders."""
        if (key := orders.tobytes()) in self.found:
            return self.found[key]
        data, free, arranged = self.data, self.free, self.data.arrange(orders)
        is_all = len(free) == len(start)

        def density(point: Floats) -> tuple[float, Floats]:
            value, slope = data.gradient(point, arranged)
            return value - 0.5 * float(self.precision @ (point[free] - self.mean) ** 2), slope[free]

        point, (height, slope) = start, density(start)
        for turn in range(_NEWTON_STEPS + 1):
            coupling = data.information(point, arranged)
            coupling, information = (
                (coupling,) * 2 if is_all else (coupling[free], coupling[free][:, free])
            )
            whitening = Whitening(information, self.precision)
            pull, step = slope - self.precision * (point[free] - self.mean), np.zeros(len(point))
            step[free] = whitening.solve(pull)
            if pull @ step[free] < _CONVERGED or turn == _NEWTON_STEPS:
                break
            reach = np.ptp(data.likings(point + step) - data.likings(point), axis=1).max()
            step /= max(1.0, reach / (_LONGEST_STEP * (1 + turn)))
            for _ in range(_HALVINGS):
                if (trial := density(point + step))[0] > height:
                    break
                step /= 2
            else:
                break
            point, (height, slope) = point + step, trial
        height += self.space.log_pooled(orders) - whitening.log_determinant
        self.found[key] = Peak(orders, point, slope, information, coupling, height)
        return self.found[key]

    def climb(self, orders: Ints, start: Floats) -> Peak:
        """Fit the coefficients and the orders in turn."""
        peak = self.fit(orders, start)
        for _ in range(_ROUNDS if self.space.n_variants else 0):
            likings = self.data.likings(peak.point)
            shared = self.space.typical(peak.orders) if len(orders) > 1 else self.space.even
            better = self.space.update(self.data, likings, peak.orders, shared, None)
            if better.tobytes() in self.found:
                break
            peak = self.fit(better, peak.point)
        return peak

    def best(self) -> Peak:
        return max(self.found.values(), key=lambda peak: peak.log_evidence)

    def explore(self, margin: float, n_peaks: int) -> None:
        """Fit the likeliest neighbours of a lone group's best orders, until none is better."""
        seen: set[bytes] = set()
        for turn in range(_ROUNDS + n_peaks):
            top, *rest = self.within(margin)
            unseen = [p for p in (top, *rest * (turn < n_peaks)) if p.orders.tobytes() not in seen]
            if not unseen:
                return
            peak = unseen[0]
            seen.add(peak.orders.tobytes())
            others = np.unique(self.space.neighbours(peak.orders[0]), axis=0)[:, None]
            likings = self.data.likings(peak.point)
            # A new first choice turns the supports over, unless the likings turn with it.
            heights = np.array(
                [[self.data.by_group(s * likings, own)[0] for s in (1, -1)] for own in others]
            )
            for at in np.argsort(-heights.max(axis=1))[:_NEIGHBOURS]:
                start = peak.point.copy()
                if heights[at].argmax() and len(self.free) == len(start):
                    start = -start
                self.fit(others[at], start)

    def within(self, margin: float) -> list[Peak]:
        """The best first."""
        peaks = sorted(self.found.values(), key=lambda peak: -peak.log_evidence)
        return [peak for peak in peaks if peak.log_evidence >= peaks[0].log_evidence - margin]
