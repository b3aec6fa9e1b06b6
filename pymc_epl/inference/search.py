"""The search for the modes of the orders and some of the coefficients, given the rest."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import scipy  # It loads `optimize` on first use.

from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.curvature import with_curvature_of
from pymc_epl.inference.gaussians import cov_factor
from pymc_epl.inference.likelihood import Arrangement, CellLikelihood, Likelihood
from pymc_epl.inference.orders import Orders

_NEWTON_STEPS, _HALVINGS, _ROUNDS = 40, 20, 10
_CONVERGED = 0.01  # the squared distance from the mode, in standard deviations
_LONGEST_STEP = 5.0  # in utilities
_NEIGHBOURS = 14


class Mode(NamedTuple):
    """Some orders, the best coefficients for them, and the likelihood's shape there."""

    orders: Ints
    point: Floats
    gradient: Floats  # in the free coefficients
    information: Any  # of the free coefficients
    coupling: Any  # of the free coefficients with all
    log_evidence: float


class Search:
    """`mean` and `precision` are the prior's, for the coefficients `free` among `data.touched`."""

    remainder: Callable[[Floats], tuple[float, Floats]] | None = None  # counts as likelihood

    def __init__(
        self, data: Likelihood, space: Orders, free: Ints, mean: Floats, precision: Floats
    ) -> None:
        self.data, self.space, self.free = data, space, free
        self.mean, self.precision = mean, precision
        self.found: dict[bytes, Mode] = {}

    def _density(self, arranged: Arrangement, point: Floats) -> tuple[float, Floats, Floats]:
        """The log posterior, and the gradients of the likelihood and of the whole."""
        value, gradient = self.data.gradient(arranged, point)
        if self.remainder is not None:
            more = self.remainder(point)
            value, gradient = value + more[0], gradient + more[1]
        deviation, gradient = point[self.free] - self.mean, gradient[self.free]
        pull = self.precision * deviation
        return value - 0.5 * float(pull @ deviation), gradient, gradient - pull

    def approach(self, arranged: Arrangement, start: Floats) -> Floats:
        """The mode by L-BFGS, which needs no information."""
        scales = (self.data.rough_information()[self.free] + self.precision) ** -0.5

        def at(position: Floats) -> Floats:
            point = start.copy()
            point[self.free] += scales * position
            return point

        def loss(position: Floats) -> tuple[float, Floats]:
            value, _, gradient = self._density(arranged, at(position))
            return (-value, -scales * gradient) if math.isfinite(value) else (1e30, 0 * gradient)

        options = {"ftol": 1e-14, "gtol": 1e-4, "maxiter": 2000}
        found = scipy.optimize.minimize(
            loss, 0 * scales, jac=True, method="L-BFGS-B", options=options
        )
        return at(found.x)

    def fit(self, orders: Ints, start: Floats) -> Mode:
        """The Laplace fit for fixed orders, by Newton's method."""
        if (key := orders.tobytes()) in self.found:
            return self.found[key]
        data, free, arranged = self.data, self.free, self.data.arrange(orders)
        point = start if data.has_quick_information else self.approach(arranged, start)
        height, gradient, pull = self._density(arranged, point)
        for turn in range(_NEWTON_STEPS + 1):
            information = coupling = data.information(arranged, point, self.precision)
            if self.remainder is not None:
                information = coupling = with_curvature_of(self.remainder, point, information)
            if len(free) < len(start):
                coupling, information = coupling[free], coupling[free][:, free]
            factor, step = cov_factor(information, self.precision), np.zeros(len(point))
            step[free] = factor.solve(pull)
            if pull @ step[free] < _CONVERGED or turn == _NEWTON_STEPS or data.is_large:
                break
            reach = np.ptp(data.utilities(point + step) - data.utilities(point), axis=1).max()
            step /= max(1.0, reach / (_LONGEST_STEP * (1 + turn)))
            for _ in range(_HALVINGS):
                if (trial := self._density(arranged, point + step))[0] > height:
                    break
                step /= 2
            else:
                break
            point, (height, gradient, pull) = point + step, trial
        height += self.space.log_pooled(orders) - factor.log_determinant
        self.found[key] = Mode(orders, point, gradient, information, coupling, height)
        return self.found[key]

    def climb(self, orders: Ints, start: Floats) -> Mode:
        """Fit the coefficients and the orders in turn."""
        mode, data, space = self.fit(orders, start), self.data, self.space
        if not (isinstance(data, CellLikelihood) and space.n_variants):
            return mode
        for _ in range(_ROUNDS):
            shared = space.typical(mode.orders) if len(orders) > 1 else space.even
            better = space.update(data, data.utilities(mode.point), mode.orders, shared, None)
            if better.tobytes() in self.found:
                break
            mode = self.fit(better, mode.point)
        return mode

    def of_groups(self, groups: list[CellLikelihood]) -> dict[int, "Search"]:
        """New searches for the groups with coefficients of their own, which can hold an order."""
        n_users, searches = np.zeros(len(self.free), np.int64), {}
        for data in groups:
            n_users[data.touched] += 1
        for index, data in enumerate(groups):
            if len(free := np.flatnonzero(n_users[data.touched] == 1)):
                prior = self.mean[data.touched[free]], self.precision[data.touched[free]]
                searches[index] = Search(data, self.space, free, *prior)
        return searches

    def best(self) -> Mode:
        return max(self.found.values(), key=lambda mode: mode.log_evidence)

    def explore(self, margin: float, n_modes: int) -> None:
        """Fit the likeliest neighbours of a lone group's best orders, until none is better."""
        seen: set[bytes] = set()
        data = cast(CellLikelihood, self.data)
        for turn in range(_ROUNDS + n_modes):
            top, *rest = self.within(margin)
            unseen = [m for m in (top, *rest * (turn < n_modes)) if m.orders.tobytes() not in seen]
            if not unseen:
                return
            mode = unseen[0]
            seen.add(mode.orders.tobytes())
            others = np.unique(self.space.neighbours(mode.orders[0]), axis=0)[:, None]
            utilities = data.utilities(mode.point)
            # A new first choice turns the supports over, unless the utilities turn with it.
            heights = np.array(
                [[data.by_group(s * utilities, own)[0] for s in (1, -1)] for own in others]
            )
            for at in np.argsort(-heights.max(axis=1))[:_NEIGHBOURS]:
                start = mode.point.copy()
                if heights[at].argmax() and len(self.free) == len(start):
                    start = -start
                self.fit(others[at], start)

    def within(self, margin: float) -> list[Mode]:
        """The best first."""
        modes = sorted(self.found.values(), key=lambda mode: -mode.log_evidence)
        return [mode for mode in modes if mode.log_evidence >= modes[0].log_evidence - margin]
