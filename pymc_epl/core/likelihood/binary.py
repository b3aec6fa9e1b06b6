"""Numbers as a mantissa and a binary exponent, with a log and an exp that vectorise."""

import math

import numpy as np

from pymc_epl.core.compiling import inner_kernel, kernel

LOG_2 = math.log(2.0)
_ROOT_2 = math.sqrt(2.0)
# Both series are exact to rounding over the ranges that they are used on.
_ATANH = tuple(2 / n for n in range(21, 0, -2))
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@inner_kernel
def split(value: float) -> tuple[float, int]:
    """Mantissa and binary exponent of a normal positive number, far cheaper than its logarithm."""
    bits = np.float64(value).view(np.int64)
    mantissa = np.int64(bits & 0xFFFFFFFFFFFFF | 0x3FF0000000000000).view(np.float64)
    return mantissa, int(bits >> 52) - 1023


@kernel
def add_logs(values: np.ndarray, weight: float, out: np.ndarray) -> None:
    """Add `weight` times the log of each normal positive number."""
    for index in range(len(values)):
        mantissa, power = split(values[index])
        ratio, series = (mantissa - _ROOT_2) / (mantissa + _ROOT_2), 0.0
        for coefficient in _ATANH:
            series = series * (ratio * ratio) + coefficient
        out[index] += weight * (ratio * series + (np.int32(power) + 0.5) * LOG_2)


@kernel
def split_exp(logs: np.ndarray, mantissas: np.ndarray, powers: np.ndarray) -> None:
    """Write each exponential as a mantissa near one, times two to a whole power."""
    for index in range(len(logs)):
        power = np.floor(logs[index] / LOG_2 + 0.5)
        rest, series = logs[index] - power * LOG_2, 0.0
        for coefficient in _EXP:
            series = series * rest + coefficient
        mantissas[index], powers[index] = series, power
