"""The evidence under pooled supports, by importance sampling over them and their spread."""

import math

import numpy as np
from scipy.special import betaln, gammaln, logsumexp, softmax

from pymc_epl.analysis.checks.importance import Estimate
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.prior import LOGISTIC_SCALE, LOGISTIC_SHAPE, SPREAD_SCALE
from pymc_epl.inference.target import EngineTarget, Modes, find_modes

_STRATA = np.linspace(-8, 2.6, 54)  # the edges, in log spread
_PILOT, _DRAWS = 12, 12_000


def _log_weights(
    target: EngineTarget, modes: Modes, stratum: int, count: int, rng: np.random.Generator
) -> Floats:
    """Draws of a Student-t on the Laplace fit, with the log spread uniform in its stratum."""
    [mode], data, size = modes.whole.modes, target.likelihood, target.data.n_items
    arranged, (low, high) = data.arrange(mode.orders), _STRATA[stratum : stratum + 2]
    freedom, weights = 10.0 + 2 * size, np.empty(count)
    constant = (
        gammaln((freedom + size) / 2)
        - gammaln(freedom / 2)
        - size / 2 * math.log(freedom * math.pi)
    )
    for at in range(count):
        spread = np.exp(rng.uniform(low, high, 1))
        position = rng.normal(size=size) * math.sqrt(freedom / rng.chisquare(freedom))
        point, log_volume = modes.whole.laplace(0, mode.point, spread).point_at(position)
        proposal = constant - (freedom + size) / 2 * math.log1p(position @ position / freedom)
        prior = target.prior.value(point, target.prior.precision(spread))
        prior -= size * (
            math.log(LOGISTIC_SCALE * spread[0]) + betaln(LOGISTIC_SHAPE, LOGISTIC_SHAPE)
        )
        scaled = spread[0] / SPREAD_SCALE
        prior += math.log(math.sqrt(2 / math.pi) * scaled * (high - low)) - scaled**2 / 2
        weights[at] = data.value(arranged, point) + prior + log_volume - proposal
    return np.nan_to_num(weights, nan=-np.inf, neginf=-np.inf)


def pooled_evidence(data: Ragged, order: Ints, rng: np.random.Generator) -> Estimate:
    """Under one order. A pilot run shares the draws out among the strata."""
    target = EngineTarget.pooled(data, order[None])
    modes = find_modes(target)
    # Many items settle the spread, and each stratum costs them a factorisation.
    reach = max(1.0, 100 / math.sqrt(data.n_items))
    strata = np.flatnonzero(np.abs(_STRATA[:-1] - math.log(modes.sds[0])) < reach).tolist()
    pilot = [logsumexp(_log_weights(target, modes, at, _PILOT, rng)) for at in strata]
    counts = _PILOT + (_DRAWS * softmax(0.7 * np.array(pilot))).astype(int)
    each = [_log_weights(target, modes, *own, rng) for own in zip(strata, counts, strict=True)]
    top = max(own.max() for own in each)
    total = sum(np.exp(own - top).mean() for own in each)
    variance = sum(np.exp(own - top).var() / len(own) for own in each)
    return Estimate(float(top + math.log(total)), math.sqrt(variance) / total)
