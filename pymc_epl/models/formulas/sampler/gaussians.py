"""Gaussians given by a dense or a sparse precision, as maps from standard normal coordinates."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from pymc_epl.core.types import Floats

MOST_DENSE = 100
_JITTER = 1e-12


def is_dense(information: Any) -> bool:
    size = information.shape[0]
    return not sparse.issparse(information) or size <= MOST_DENSE or 5 * information.nnz > size**2


class Whitening:
    """For the precision `information + diag(prior)`, which is `root @ root.T`."""

    def __init__(self, information: Any, prior: Floats) -> None:
        diagonal = prior + _JITTER * information.diagonal()
        self._inverse: Floats | None = None
        self._root: Any
        if is_dense(information):
            whole = information.toarray() if sparse.issparse(information) else information
            self._root = np.linalg.cholesky(whole + np.diag(diagonal))
            self._inverse = lapack.dtrtri(self._root, lower=1)[0]
            self._transposed, self.log_determinant = (
                self._root.T,
                np.log(self._root.diagonal()).sum(),
            )
            return
        # Without pivoting, the LU factors of a positive definite matrix are L and D L'.
        self._factors = splu(
            sparse.csc_array(information + sparse.diags_array(diagonal)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        scales, order = np.sqrt(self._factors.U.diagonal()), self._factors.perm_c
        # Its columns are put back too, so that coordinates match from one whitening to the next.
        self._root = sparse.csr_array(self._factors.L @ sparse.diags_array(scales))[order][:, order]
        self._transposed, self.log_determinant = self._root.T.tocsr(), np.log(scales).sum()

    def white(self, deviation: Floats) -> Floats:
        return self._transposed @ deviation

    def coloured(self, white: Floats) -> Floats:
        if self._inverse is not None:
            return white @ self._inverse
        return self._factors.solve(self._root @ white)

    def white_slope(self, slope: Floats) -> Floats:
        if self._inverse is not None:
            return self._inverse @ slope
        return self._transposed @ self._factors.solve(slope)

    def solve(self, slope: Floats) -> Floats:
        return self.coloured(self.white_slope(slope))
