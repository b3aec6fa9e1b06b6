"""ArviZ's R-hat and effective sample size, made safe for constant and two-valued series."""

import math

import numpy as np

MIN_DRAWS = 8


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
