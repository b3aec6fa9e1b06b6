"""ArviZ's R-hat and effective sample size, made safe for constant and two-valued series."""

import math

import numpy as np

MIN_DRAWS = 8
_JUDGED = 12
_BLOCK_CELLS = 500_000


def _doubts(block: np.ndarray) -> np.ndarray:
    """For each positive column: its spread over that of its steps, and over that within halves."""
    logs = np.log(np.maximum(block, 1e-300))
    halves = logs[:, logs.shape[1] % 2 :].reshape(2 * len(logs), -1, logs.shape[2])
    within = np.diff(logs, axis=1).var(axis=(0, 1)), halves.var(axis=1).mean(axis=0)
    return logs.var(axis=(0, 1)) / np.maximum(within, 1e-300)


def slowest(values: np.ndarray) -> np.ndarray:
    """The columns of positive (chain, draw, column) values that may have the worst R-hat or ESS."""
    if values.shape[2] <= 2 * _JUDGED or values.shape[1] < MIN_DRAWS:
        return np.arange(min(values.shape[2], 2 * _JUDGED))
    blocks = np.array_split(values, min(values.shape[2], values.size // _BLOCK_CELLS + 1), axis=2)
    return np.unique(np.hstack([_doubts(own) for own in blocks]).argsort()[:, -_JUDGED:])


def effective_size(series: np.ndarray) -> float:
    """Of a (chain, draw) series: the bulk size, or that of the mean for a yes-or-no series."""
    import arviz as az

    if series.shape[1] < MIN_DRAWS or np.ptp(series.astype(float)) == 0:
        return float(series.size)
    with np.errstate(all="ignore"):
        method = "mean" if series.dtype == bool else "bulk"
        return float(az.ess(series.astype(float), method=method))


def r_hat(series: np.ndarray) -> float:
    """1 if all draws agree, and infinite if every chain is stuck at a value of its own."""
    import arviz as az

    values = series.astype(float)
    if np.ptp(values) == 0:
        return 1.0
    if series.shape[1] < MIN_DRAWS:
        return math.inf
    if len(values) == 1:
        values = values[0, values.size % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        result = float(az.rhat(values, method="rank" if series.dtype.kind == "f" else "split"))
    return result if result < 1e6 else math.inf


def probability_error(happened: np.ndarray) -> float:
    """The Monte Carlo standard error of the share of draws in which something happened."""
    share = float(happened.mean())
    return math.sqrt(share * (1 - share) / effective_size(happened))
