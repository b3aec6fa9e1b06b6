"""The scalar helpers that all kernels share."""

import math

import numpy as np

from pymc_epl.core.compiling import kernel
from pymc_epl.core.types import Floats

# Supports whose logits span more than this underflow when exponentiated.
LINEAR_RANGE = 600.0


@kernel
def log_add(a: float, b: float) -> float:
    high, low = (a, b) if a > b else (b, a)
    if low == -np.inf or high - low > 40.0:
        return high
    return high + math.log(1.0 + math.exp(low - high))


@kernel
def log_sum(values: Floats) -> float:
    high = -np.inf
    for value in values:
        high = max(high, value)
    if high == -np.inf:
        return high
    total = 0.0
    for value in values:
        total += math.exp(value - high)
    return high + math.log(total)


@kernel
def pick(log_weights: Floats, uniform: float) -> int:
    """Invert the distribution with these weights at `uniform`. A negative one picks the largest."""
    chosen = 0
    if uniform < 0.0:
        for index in range(len(log_weights)):
            if log_weights[index] > log_weights[chosen]:
                chosen = index
        return chosen
    total = log_sum(log_weights)
    for index in range(len(log_weights)):
        if log_weights[index] > -np.inf:
            chosen = index
            uniform -= math.exp(log_weights[index] - total)
            if uniform < 0.0:
                break
    return chosen


@kernel
def normalise(logits: Floats) -> tuple[Floats, float]:
    """Each row's supports scaled to sum to one, and the widest range of logits in a row."""
    supports = np.empty(logits.shape)
    widest = 0.0
    for row in range(logits.shape[0]):
        high, low, total = -np.inf, np.inf, 0.0
        for item in range(logits.shape[1]):
            high = max(high, logits[row, item])
            low = min(low, logits[row, item])
        for item in range(logits.shape[1]):
            supports[row, item] = math.exp(logits[row, item] - high)
            total += supports[row, item]
        for item in range(logits.shape[1]):
            supports[row, item] /= total
        widest = max(widest, high - low)
    return supports, widest


@kernel
def scaled_supports(logits: Floats, limit: float) -> tuple[Floats, bool]:
    """The table with rows that sum to one, and whether a range over `limit` kept it in logs."""
    supports, widest = normalise(logits)
    if widest > limit:
        for row in range(logits.shape[0]):
            total = log_sum(logits[row])
            for item in range(logits.shape[1]):
                supports[row, item] = logits[row, item] - total
    return supports, widest > limit


@kernel
def from_simplex(values: Floats) -> Floats:
    """Shares from all but the last of their centred logs, as PyMC holds a Dirichlet variable."""
    n_rows, size = values.shape
    logits = np.zeros((n_rows, size + 1))
    for row in range(n_rows):
        for item in range(size):
            logits[row, item] = values[row, item]
            logits[row, size] -= values[row, item]
    return normalise(logits)[0]


def log_gamma_draw(shape: Floats, rng: np.random.Generator) -> Floats:
    """Logs of standard Gamma draws, which stay finite where a small shape's draw underflows."""
    boosted = np.log(rng.standard_gamma(shape + 1.0))
    return boosted - rng.standard_exponential(shape.shape) / shape


def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis-Hastings test. A ratio of NaN is refused."""
    return log_ratio > -rng.standard_exponential()
