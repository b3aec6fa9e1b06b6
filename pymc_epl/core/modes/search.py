"""The search for the orders that carry the posterior's mass, mirror modes included."""

import math
from collections.abc import Iterable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from pymc_epl.core.modes.laplace import OrderFit
from pymc_epl.core.types import Floats, Ints

NEGLIGIBLE = 12.0  # nats of evidence below the best order
_NEIGHBOURHOOD = 6.0  # nats below its best that the surroundings of a maximum are explored to
_MIRRORED_MAXIMA = 3

Start = tuple[Ints, Floats]


class Fit(Protocol):
    """The Laplace approximation of the continuous parameters, given the orders."""

    @property
    def start(self) -> Start:
        """Its orders and its mode."""

    @property
    def log_joint(self) -> float: ...

    @property
    def log_evidence(self) -> float: ...

    def newton_gains(self, gradients: Floats) -> Floats:
        """What one Newton step with this curvature would gain from each of these gradients."""


F = TypeVar("F", bound=Fit)


class SearchProblem(Protocol[F]):
    """A posterior over orders and continuous parameters, as the search needs to see it."""

    budget: int  # how many orders to fit around each maximum

    def mirrors(self, fit: F) -> list[Start]: ...

    def fit(self, rho: Ints, start: Floats, /) -> F: ...

    def best_order(self, fit: F) -> Ints: ...

    def neighbours(self, fit: F) -> list[Start]: ...

    def gradient(self, point: Floats, rho: Ints, /) -> tuple[float, Floats]: ...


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


def _best_first(fits: Iterable[F]) -> list[F]:
    possible = [fit for fit in fits if math.isfinite(fit.log_evidence)]
    return sorted(possible, key=lambda fit: -fit.log_evidence)


def _key(fit: Fit) -> bytes:
    return fit.start[0].tobytes()


class OrderSearch(Generic[F]):
    """It fits each order once."""

    def __init__(self, problem: SearchProblem[F]) -> None:
        self.problem = problem
        self.found: dict[bytes, F] = {}
        self._maxima: dict[bytes, F] = {}

    @property
    def maxima(self) -> list[F]:
        return _best_first(self._maxima.values())

    def within(self, margin: float) -> list[F]:
        """The fits whose log evidence is so near the best, which comes first."""
        fits = _best_first(self.found.values())
        return [fit for fit in fits if fit.log_evidence >= fits[0].log_evidence - margin]

    def best(self) -> F:
        return self.within(0.0)[0]

    def fit(self, rho: Ints, start: Floats) -> F:
        key = rho.tobytes()
        if key not in self.found:
            self.found[key] = self.problem.fit(rho, start)
        return self.found[key]

    def climb(self, rho: Ints, start: Floats) -> F:
        """Alternate the best parameters for the order and the best order for the parameters."""
        fit = self.fit(rho, start)
        for _ in range(50):
            if _key(fit) in self._maxima:
                break
            better = self.fit(self.problem.best_order(fit), fit.start[1])
            if better.log_joint <= fit.log_joint:
                break
            fit = better
        self._maxima[_key(fit)] = fit
        return fit

    def climb_mirrors(self, fit: F) -> None:
        for start in self.problem.mirrors(fit):
            self.climb(*start)

    def _predictions(self, fit: F) -> dict[bytes, tuple[float, Start]]:
        """Unfitted orders near a fit, each with the evidence that one Newton step predicts."""
        starts = [own for own in self.problem.neighbours(fit) if own[0].tobytes() not in self.found]
        if not starts:
            return {}
        values, gradients = zip(*(self.problem.gradient(x, rho) for rho, x in starts), strict=True)
        gains = fit.newton_gains(np.nan_to_num(gradients))
        predicted = fit.log_evidence - fit.log_joint + np.array(values) + gains
        possible = [at for at in predicted.argsort() if math.isfinite(predicted[at])]
        return {starts[at][0].tobytes(): (predicted[at], starts[at]) for at in possible}

    def _explore_near(self, maximum: F, budget: int) -> F:
        """Fit about `budget` orders near a maximum, the most promising first. Returns the best."""
        best = fit = maximum
        frontier: dict[bytes, tuple[float, Start]] = {}
        for spent in range(4 * budget):
            # A neighbourhood costs a gradient per order, so only the best are looked into.
            if fit is best or (spent < budget // 3 and fit.log_evidence > best.log_evidence - 4):
                frontier |= self._predictions(fit)
            if not frontier:
                break
            predicted, start = frontier.pop(max(frontier, key=lambda key: frontier[key][0]))
            if predicted < best.log_evidence - (_NEIGHBOURHOOD if spent < budget else 0.0):
                break
            fit = self.fit(*start)
            if fit.log_evidence > best.log_evidence:
                best = fit
        return best

    def run(self, starts: Iterable[Start]) -> Self:
        """Climb from these, and then from the mirrors and the neighbours of the best maxima."""
        for start in starts:
            self.climb(*start)
        mirrored: set[bytes] = set()
        for _ in range(3):
            for maximum in self.maxima[:_MIRRORED_MAXIMA]:
                if _key(maximum) not in mirrored:
                    mirrored.add(_key(maximum))
                    self.climb_mirrors(maximum)
        maxima, budget = self.maxima, self.problem.budget
        for rank, maximum in enumerate(maxima[:6]):
            if rank < 2 or maximum.log_evidence > maxima[0].log_evidence - 2 * NEGLIGIBLE:
                best = self._explore_near(maximum, budget if rank < 3 else min(budget, 3))
                if best is not maximum:
                    self.climb_mirrors(self.climb(*best.start))
        return self
