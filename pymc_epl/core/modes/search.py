"""The search for the orders that carry the posterior's mass, mirror modes included."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import numpy as np

from pymc_epl.core.modes.laplace import OrderFit
from pymc_epl.core.types import Floats, Ints

NEGLIGIBLE = 12.0  # nats of evidence below the best order
_NEIGHBOURHOOD = 6.0  # nats below its best that the surroundings of a maximum are explored to
_MIRRORED_MAXIMA = 3

Start = tuple[Ints, Floats]


class SearchProblem(Protocol):
    """A posterior over orders and continuous parameters, as the search needs to see it."""

    budget: int  # how many orders to fit around each maximum

    def starts(self) -> list[Start]: ...

    def mirrors(self, fit: OrderFit) -> list[Start]: ...

    def fit(self, rho: Ints, start: Floats) -> OrderFit: ...

    def best_order(self, fit: OrderFit) -> Ints: ...

    def neighbours(self, fit: OrderFit) -> list[Ints]: ...

    def gradient(self, point: Floats, rho: Ints) -> tuple[float, Floats]: ...


class Modes(NamedTuple):
    fits: list[OrderFit]  # those of any mass, best first
    minor: list[OrderFit]  # local maxima of no mass, where a chain may start and must get out

    @classmethod
    def among(cls, fits: Iterable[OrderFit], maxima: Iterable[OrderFit] | None = None) -> Self:
        """By default every fit is a local maximum."""
        ranked = _best_first(fits)
        maxima = ranked if maxima is None else _best_first(maxima)
        floor = ranked[0].log_evidence - NEGLIGIBLE if ranked else 0.0
        return cls(
            [fit for fit in ranked if fit.log_evidence >= floor],
            [maximum for maximum in maxima if maximum.log_evidence < floor],
        )

    def first_place_mass(self, position: int = 0) -> dict[int, float]:
        """The estimated posterior of the entry of `rho` at `position`."""
        weights = np.exp([fit.log_evidence - self.fits[0].log_evidence for fit in self.fits])
        masses = np.bincount([fit.rho[position] for fit in self.fits], weights / weights.sum())
        return {int(place): float(masses[place]) for place in np.flatnonzero(masses)}


def _best_first(fits: Iterable[OrderFit]) -> list[OrderFit]:
    possible = [fit for fit in fits if math.isfinite(fit.log_evidence)]
    return sorted(possible, key=lambda fit: -fit.log_evidence)


class OrderSearch:
    def __init__(self, problem: SearchProblem) -> None:
        self.problem = problem
        self._fits: dict[bytes, OrderFit] = {}
        self._maxima: dict[bytes, OrderFit] = {}

    @property
    def maxima(self) -> list[OrderFit]:
        return _best_first(self._maxima.values())

    @property
    def modes(self) -> Modes:
        return Modes.among(self._fits.values(), self._maxima.values())

    def _fit(self, rho: Ints, start: Floats) -> OrderFit:
        key = rho.tobytes()
        if key not in self._fits:
            self._fits[key] = self.problem.fit(rho, start)
        return self._fits[key]

    def climb(self, rho: Ints, start: Floats) -> OrderFit:
        """Alternate the best parameters for the order and the best order for the parameters."""
        fit = self._fit(rho, start)
        for _ in range(50):
            if fit.rho.tobytes() in self._maxima:
                break
            better = self._fit(self.problem.best_order(fit), fit.mode)
            if better.log_joint <= fit.log_joint:
                break
            fit = better
        self._maxima[fit.rho.tobytes()] = fit
        return fit

    def _climb_mirrors(self, fit: OrderFit) -> None:
        for start in self.problem.mirrors(fit):
            self.climb(*start)

    def _predictions(self, fit: OrderFit) -> list[tuple[float, Ints]]:
        """Unfitted orders near a fit, each with the evidence that one Newton step predicts."""
        covariance = np.linalg.inv(fit.precision)
        found = []
        for key, rho in {rho.tobytes(): rho for rho in self.problem.neighbours(fit)}.items():
            if key not in self._fits:
                value, grad = self.problem.gradient(fit.mode, rho)
                if math.isfinite(value):
                    gain = float(grad @ covariance @ grad) / 2
                    found.append((fit.log_evidence - fit.log_joint + value + gain, rho))
        return found

    def _explore(self, maximum: OrderFit, budget: int) -> OrderFit:
        """Fit about `budget` orders near a maximum, the most promising first. Returns the best."""
        best = fit = maximum
        frontier: dict[bytes, tuple[float, Ints, OrderFit]] = {}
        for spent in range(4 * budget):
            # A neighbourhood costs a gradient per order, so only the best are looked into.
            if fit is best or (spent < budget // 3 and fit.log_evidence > best.log_evidence - 4):
                for predicted, rho in self._predictions(fit):
                    frontier[rho.tobytes()] = (predicted, rho, fit)
            if not frontier:
                break
            predicted, rho, parent = frontier.pop(max(frontier, key=lambda key: frontier[key][0]))
            if predicted < best.log_evidence - (_NEIGHBOURHOOD if spent < budget else 0.0):
                break
            fit = self._fit(rho, parent.mode)
            if fit.log_evidence > best.log_evidence:
                best = fit
        return best

    def run(self) -> "OrderSearch":
        for start in self.problem.starts():
            self.climb(*start)
        mirrored: set[bytes] = set()
        for _ in range(3):
            for maximum in self.maxima[:_MIRRORED_MAXIMA]:
                if maximum.rho.tobytes() not in mirrored:
                    mirrored.add(maximum.rho.tobytes())
                    self._climb_mirrors(maximum)
        maxima, budget = self.maxima, self.problem.budget
        for rank, maximum in enumerate(maxima[:6]):
            if rank < 2 or maximum.log_evidence > maxima[0].log_evidence - 2 * NEGLIGIBLE:
                best = self._explore(maximum, budget if rank < 3 else min(budget, 3))
                if best is not maximum:
                    self._climb_mirrors(self.climb(best.rho, best.mode))
        return self
