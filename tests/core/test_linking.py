"""A kernel that is called by name acts as one that is copied into its caller."""

import numba
import numpy as np
import pytest

from pymc_epl.core.linking import called_by_name


@numba.njit
def _halves(values, divisor):
    if divisor == 0:
        raise ValueError("no divisor")
    return values.sum(), values / divisor


def test_results_and_errors_come_through_and_no_code_is_copied():
    call = called_by_name(_halves, [numba.float64[::1], numba.int64])
    caller = numba.njit(lambda values, divisor: call((values, divisor)))
    total, halves = caller(np.array([2.0, 6.0]), 2)
    assert (total, halves.tolist()) == (8, [1, 3])
    with pytest.raises(ValueError, match="no divisor"):
        caller(np.ones(2), 0)
    [own], [callers] = _halves.inspect_llvm().values(), caller.inspect_llvm().values()
    assert "fdiv" in own and "fdiv" not in callers
