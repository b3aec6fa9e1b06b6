"""The evidence of one set of supports and one order, by importance sampling."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pymc_epl.analysis.draws.chain_statistics import probability_error
from pymc_epl.core.modes.laplace import OrderFit
from pymc_epl.core.modes.student import StudentMixture
from pymc_epl.core.modes.supports import find_modes
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats, Ints

_BATCH = 1000
_MAX_BATCHES = 40
_MAX_ADAPTATIONS = 6
_WANTED_ERROR = 0.008
_MAX_FITS = 32
_FEWEST_VISITS = 20


class Estimate(NamedTuple):
    log_evidence: float
    error: float


def _proposal(fits: list[OrderFit]) -> StudentMixture:
    # Flattened, since Laplace's method may misjudge a mode's mass.
    weights = softmax(0.8 * np.array([fit.log_evidence for fit in fits]))
    covariances = np.linalg.inv([fit.precision for fit in fits])
    return StudentMixture(weights, np.array([fit.mode for fit in fits]), 1.1 * covariances)


def _integrate(
    log_density: Callable[[Floats], float],
    fits: list[OrderFit],
    wanted_error: float,
    rng: np.random.Generator,
) -> Estimate:
    def batch(proposal: StudentMixture) -> tuple[Floats, Floats]:
        points = proposal.draw(_BATCH, rng)[0]
        return points, np.array(list(map(log_density, points))) - proposal.log_densities(points)[1]

    proposal = _proposal(fits)
    # Laplace's fit is off centre where the posterior is skewed. Pilot draws are not counted.
    for _ in range(_MAX_ADAPTATIONS):
        points, log_weights = batch(proposal)
        weights = softmax(log_weights)
        if (n_effective := 1 / np.sum(weights**2)) > _BATCH / 2:
            break
        while n_effective < _BATCH / 10:
            weights = weights**0.7 / np.sum(weights**0.7)
            n_effective = 1 / np.sum(weights**2)
            if np.count_nonzero(weights) < _BATCH / 5:
                break
        proposal = proposal.refitted(rng.choice(points, 4 * _BATCH, p=weights), n_effective)
    log_weights, error = np.empty(0), math.inf
    while error > wanted_error and len(log_weights) < _MAX_BATCHES * _BATCH:
        log_weights = np.append(log_weights, batch(proposal)[1])
        error = math.sqrt(max(0.0, np.sum(softmax(log_weights) ** 2) - 1 / len(log_weights)))
    return Estimate(float(np.logaddexp.reduce(log_weights)) - math.log(len(log_weights)), error)


def _order_by_order(
    posterior: Posterior, found: list[OrderFit], visited: Ints | None, rng: np.random.Generator
) -> Estimate:
    """The evidence of the best orders, divided by the share of the draws that they hold.

    The orders come from the search and not from the draws, so that the share is unbiased.
    """
    n_stages = max(1, int(posterior.rows.lengths.max(initial=2)) - 1)
    distinct = {fit.rho[:n_stages].tobytes(): fit for fit in reversed(found)}
    fits = sorted(distinct.values(), key=lambda fit: -fit.log_evidence)[:_MAX_FITS]
    shares = softmax([fit.log_evidence for fit in fits])
    values, errors = [], []
    for fit, share in zip(fits, shares, strict=True):

        def log_joint(log_p: Floats, rho: Ints = fit.rho) -> float:
            return posterior.log_joint(PosteriorState(log_p, rho))

        own = [other for other in found if np.array_equal(other.rho, fit.rho)]
        value, error = _integrate(log_joint, own, _WANTED_ERROR / math.sqrt(share), rng)
        # Choices that nobody reaches are summed out, which removes their prior.
        values.append(value - posterior.space.log_prior_beyond(fit.rho, n_stages))
        errors.append(error)
    total, error = (
        float(np.logaddexp.reduce(values)),
        float(np.linalg.norm(softmax(values) * errors)),
    )
    if visited is None:
        return Estimate(total, error)
    is_covered = np.any(
        [(visited[..., :n_stages] == fit.rho[:n_stages]).all(axis=-1) for fit in fits], axis=0
    )
    if is_covered.sum() < _FEWEST_VISITS:
        raise ValueError(
            f"The best orders have only {is_covered.sum()} draws between them, too few to "
            "estimate the evidence. Raise `draws`, or compare by LOO with epl.compare_models."
        )
    covered = float(is_covered.mean())
    return Estimate(
        total - math.log(covered), math.hypot(error, probability_error(is_covered) / covered)
    )


def estimate_evidence(
    posterior: Posterior, visited: Ints | None, rng: np.random.Generator
) -> Estimate:
    """`visited` holds the order's draws by (chain, draw), and is None for a fixed order."""
    if not len(posterior.rows.counts):
        return Estimate(0.0, 0.0)
    fits = find_modes(posterior, rng).fits
    if not posterior.can_sum:
        return _order_by_order(posterior, fits, visited, rng)

    def log_marginal(log_p: Floats) -> float:
        return posterior.log_marginal(PosteriorState(log_p, fits[0].rho))

    return _integrate(log_marginal, fits[:_MAX_FITS], _WANTED_ERROR, rng)
