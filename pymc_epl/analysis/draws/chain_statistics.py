"""R-hat and the effective sample size (Vehtari et al., 2021), safe for two-valued series too.

The tests hold them equal to ArviZ's, whose import takes longer than most fits.
"""

import math

import numpy as np
from scipy.special import ndtri

MIN_DRAWS = 8
_JUDGED = 12
_BLOCK_CELLS = 500_000


def _doubts(block: np.ndarray, in_logs: bool) -> np.ndarray:
    """For each column: its spread over that of its steps, and over that within halves."""
    logs = np.log(np.maximum(block, 1e-300)) if in_logs else block.astype(float)
    halves = logs[:, logs.shape[1] % 2 :].reshape(2 * len(logs), -1, logs.shape[2])
    within = np.diff(logs, axis=1).var(axis=(0, 1)), halves.var(axis=1).mean(axis=0)
    return logs.var(axis=(0, 1)) / np.maximum(within, 1e-300)


def slowest(values: np.ndarray, *, in_logs: bool = True) -> np.ndarray:
    """The columns of (chain, draw, column) values that may have the worst R-hat or ESS."""
    if values.shape[2] <= 2 * _JUDGED or values.shape[1] < MIN_DRAWS:
        return np.arange(min(values.shape[2], 2 * _JUDGED))
    blocks = np.array_split(values, min(values.shape[2], values.size // _BLOCK_CELLS + 1), axis=2)
    return np.unique(np.hstack([_doubts(own, in_logs) for own in blocks]).argsort()[:, -_JUDGED:])


def _halves(series: np.ndarray) -> np.ndarray:
    half = series.shape[1] // 2
    return np.vstack([series[:, :half], series[:, -half:]])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (values.size + 0.25))[which].reshape(values.shape)


def _autocorrelation_time(chains: np.ndarray) -> float:
    """By Geyer's initial monotone sequence."""
    n_draws, means = chains.shape[1], chains.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(chains - means, 2 * n_draws)) ** 2
    covariances = np.fft.irfft(power.mean(axis=0))[:n_draws] / n_draws
    within = covariances[0] * n_draws / (n_draws - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1.0
    pairs = correlations[: 2 * max(1, (n_draws - 1) // 2)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1], 0.0) <= 0))
    beyond = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0.0)
    return float(2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + beyond)


def effective_size(series: np.ndarray) -> float:
    """Of a (chain, draw) series: the bulk size, or that of the mean for a yes-or-no series."""
    if series.shape[1] < MIN_DRAWS or np.ptp(chains := _halves(series.astype(float))) == 0:
        return float(series.size)
    time = _autocorrelation_time(chains if series.dtype == bool else _normal_scores(chains))
    return chains.size / max(time, 1 / math.log10(chains.size))


def _spread_ratio(chains: np.ndarray) -> float:
    n_draws, between = chains.shape[1], chains.mean(axis=1).var(ddof=1)
    return float(np.sqrt(between / chains.var(axis=1, ddof=1).mean() + 1 - 1 / n_draws))


def r_hat(series: np.ndarray) -> float:
    """1 if all draws agree, and infinite if every chain is stuck at a value of its own."""
    values = series.astype(float)
    if np.ptp(values) == 0:
        return 1.0
    if series.shape[1] < MIN_DRAWS:
        return math.inf
    if len(values) == 1:
        values = values[0, values.size % 2 :].reshape(2, -1)
    judged = [chains := _halves(values)]
    if series.dtype.kind == "f":
        judged = [_normal_scores(own) for own in (chains, np.abs(chains - np.median(chains)))]
    with np.errstate(all="ignore"):
        result = max(map(_spread_ratio, judged))
    return result if result < 1e6 else math.inf


def probability_error(happened: np.ndarray) -> float:
    """The Monte Carlo standard error of the share of draws in which something happened."""
    share = float(happened.mean())
    return math.sqrt(share * (1 - share) / effective_size(happened))
