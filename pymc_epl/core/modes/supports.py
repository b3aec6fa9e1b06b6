"""Modes of a `Posterior`. Their parameters are log-ratios to the last item's support."""

import math

import numpy as np

from pymc_epl.core.modes.laplace import FLATTEST, OrderFit, curvature, maximise
from pymc_epl.core.modes.search import Modes, OrderSearch, Start
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats, Ints

_TOLERANCE = 1e-3  # the gain in log density at which Newton stops
_LONGEST_STEP = 5.0  # in the gap between two items of neighbouring support
_FEW_ITEMS = 8
_RESTART_SPREAD = 1.5
_MOST_IMPUTED = 20_000


def log_supports(ratios: Floats) -> Floats:
    return np.append(ratios, 0.0)


def _newton(posterior: Posterior, rho: Ints, start: Floats) -> tuple[Floats, float, Floats]:
    """With complete rows the log posterior is concave, so damped Newton steps find its mode.

    The engine has the same steps for any design. The benchmarks of 50 items and of mixtures need
    this twin, whose kernel gives the information in one pass.
    """
    ridge = FLATTEST * np.eye(len(start))
    log_p = log_supports(start)
    value, grad, information = posterior.derivatives(log_p, rho)
    step = np.zeros(len(log_p))
    for _ in range(200):
        step[:-1] = np.linalg.solve(information[:-1, :-1] + ridge, grad[:-1])
        if grad @ step < 2 * _TOLERANCE:
            break
        if np.abs(step).max() > _LONGEST_STEP / 2:
            step *= min(1.0, _LONGEST_STEP / np.abs(np.diff(step[log_p.argsort()])).max())
        for _ in range(30):
            trial = posterior.derivatives(log_p + step, rho)
            if trial[0] > value:
                break
            step /= 2
        else:
            break
        log_p = log_p + step
        value, grad, information = trial
    return log_p[:-1], value + posterior.space.log_prior(rho), information[:-1, :-1] + ridge


class SupportProblem:
    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior = posterior
        self.space = posterior.space
        self.rng = rng
        # Exploring is the costly part, so it shrinks as the data or the items grow.
        self.budget = int(np.clip(2e9 / (posterior.rows.cost * self.space.n_items**2), 3, 24))

    def starts(self) -> list[Start]:
        rugged = self.space.is_rugged or not self.posterior.rows.is_complete
        random = [self.space.draw_prior(self.rng) for _ in range(16 if rugged else 6)]
        return [(rho, np.zeros(self.space.n_items - 1)) for rho in self.space.extremes() + random]

    def mirrors(self, fit: OrderFit) -> list[Start]:
        mirror = self.space.mirror(fit.rho)
        candidates = [mirror, self.best_order_at(-fit.mode, mirror)]
        return [(rho, -fit.mode) for rho in candidates if self.space.log_prior(rho) > -math.inf]

    def fit(self, rho: Ints, start: Floats) -> OrderFit:
        if self.posterior.rows.is_complete:
            mode, height, precision = _newton(self.posterior, rho, start)
        else:
            mode, height = maximise(lambda point: self.gradient(point, rho), start)
            precision = curvature(lambda point: self.gradient(point, rho), mode)
        return OrderFit.laplace(rho, mode, precision, height)

    def best_order_at(self, ratios: Floats, rho: Ints) -> Ints:
        logits, rows = log_supports(ratios)[None], self.posterior.rows
        if not (self.posterior.can_sum or rows.is_complete):
            if (kept := _MOST_IMPUTED / rows.counts.sum()) < 1:
                rows = rows.recounted(self.rng.poisson(kept * rows.counts))
            rows = rows.completed(logits, rho, self.rng)
        return self.space.improve(rows, logits, rho)

    def best_order(self, fit: OrderFit) -> Ints:
        return self.best_order_at(fit.mode, fit.rho)

    def neighbours(self, fit: OrderFit) -> list[Start]:
        found = self.space.neighbours(fit.rho)
        if self.posterior.can_sum:
            table = self.posterior.table(PosteriorState(log_supports(fit.mode), fit.rho))[0]
            found += [self.space.draw(table, self.rng)[0] for _ in range(4)]
        return [(rho, fit.mode) for rho in np.unique(found, axis=0)]

    def gradient(self, point: Floats, rho: Ints) -> tuple[float, Floats]:
        if self.posterior.rows.is_complete and len(rho) <= _FEW_ITEMS:
            # Newton's kernel is compiled already, and at this size hardly slower.
            value, grad, _ = self.posterior.derivatives(log_supports(point), rho)
            return value + self.space.log_prior(rho), grad[:-1]
        value, grad = self.posterior.gradient(log_supports(point), rho)
        return value, grad[:-1]


def _other_modes(problem: SupportProblem, fit: OrderFit, n_restarts: int) -> list[OrderFit]:
    """More modes of the same order, from level supports and from random ones."""
    known = [fit]
    for spread in [0.0, *[_RESTART_SPREAD] * n_restarts]:
        start = problem.rng.normal(0.0, spread, len(fit.mode))
        mode = maximise(lambda point: problem.gradient(point, fit.rho), start)[0]
        if not any(own.is_near(mode) for own in known):
            known.append(problem.fit(fit.rho, mode))
    return known[1:]


def find_modes(posterior: Posterior, rng: np.random.Generator) -> Modes:
    problem = SupportProblem(posterior, rng)
    search = OrderSearch(problem).run(problem.starts())
    modes = Modes.among(search.found.values(), search.maxima)
    if posterior.rows.is_complete:
        return modes
    # A sum over completions is not concave: which item hides in an unreported place is a choice
    # between modes, even for one order. It is concave again if each tier is filled in one go.
    restarted = [
        fit
        for fit in modes.fits[: 2 + problem.budget // 3] + modes.minor[:2]
        if not posterior.rows.has_one_mode(fit.rho)
    ]
    n_restarts = 1 + problem.budget // 6
    others = [other for fit in restarted for other in _other_modes(problem, fit, n_restarts)]
    return Modes.among(modes.fits + modes.minor + others, modes.minor + others)
