"""The likelihood of some rankings as a function of the coefficients."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymc_epl.analysis.draws.design import Design, direction
from pymc_epl.core.arrays import scaled_supports
from pymc_epl.core.dense import Dense
from pymc_epl.core.likelihood.complete import complete_log_likelihoods
from pymc_epl.core.likelihood.rows import ROW_RANGE, Given, Slopes
from pymc_epl.core.likelihood.unchecked import add_tiered_part
from pymc_epl.core.observations import Observations
from pymc_epl.core.types import Floats, Ints
from pymc_epl.models.formulas.identification import as_matrix

_STEP = 1e-5
_NO_GRADIENT = np.empty((0, 0))
# Below these a dense product is quicker than a sparse one.
_FEW_CELLS, _FEW_ZEROS = 30_000, 5


class Arrangement(NamedTuple):
    """The groups' orders, as the kernels take them."""

    orders: Ints  # (group, stage)
    by_row: Ints
    signs: Floats  # (source, 1)


class Likelihood:
    """A ranking's items are renumbered from 0, so that the cost follows what was shown.

    A *source* is a distinct group, profile and set of items. Sources are sorted by group.
    Coefficients are those of the design's columns `touched`.
    """

    def __init__(self, design: Design, data: Dense, rankings: Ints, n_stages: int) -> None:
        data = data.take(rankings)
        groups = np.unique(design.order_group[rankings], return_inverse=True)[1]
        is_shown = np.arange(n_stages) < data.available.sum(axis=1, keepdims=True)
        items = np.argsort(~data.available, axis=1, kind="stable")[:, :n_stages]
        items = np.where(is_shown, items, items[:, :1])
        keys = np.column_stack([groups, design.profile[rankings], items])
        keys, sources = np.unique(keys, axis=0, return_inverse=True)
        orderings = data.orderings[:, :n_stages]
        renumbered = np.take_along_axis(data.available.cumsum(axis=1) - 1, orderings, axis=1)
        tiers = None if data.tiers is None else data.tiers[:, :n_stages]
        local = Dense(np.where(orderings < 0, -1, renumbered), is_shown, tiers, data.weights)
        self.rows = Observations.of(local, sources.ravel())
        self.n_groups, self.source_groups = int(groups.max()) + 1, keys[:, 0]
        self.row_groups = self.source_groups[self.rows.sources]
        cells = keys[:, 1:2], keys[:, 2:]
        self._offset = design.offset[cells]
        columns, values = (own[cells].reshape(self._offset.size, -1) for own in design[1:3])
        n_columns = sum(term.size for term in design.outline.terms)
        is_whole = len(rankings) == len(design.profile)
        self.touched = np.arange(n_columns) if is_whole else np.unique(columns)
        matrix = as_matrix(np.searchsorted(self.touched, columns), values, len(self.touched))
        self._is_dense = np.prod(matrix.shape) < max(_FEW_CELLS, _FEW_ZEROS * matrix.nnz)
        self._matrix = matrix.toarray(order="F") if self._is_dense else matrix
        self._transposed = self._matrix.T if self._is_dense else matrix.T.tocsr()

    def arrange(self, orders: Ints) -> Arrangement:
        by_row = orders if self.n_groups == 1 else orders[self.row_groups]
        signs = direction(orders, orders.shape[1])[self.source_groups, None].astype(float)
        return Arrangement(orders, np.ascontiguousarray(by_row), signs)

    def likings(self, coefficients: Floats) -> Floats:
        return (self._matrix @ coefficients).reshape(self._offset.shape) + self._offset

    def _each(self, likings: Floats, arranged: Arrangement, gradient: Floats) -> Floats:
        rows = self.rows
        if not len(rows.counts):
            return np.zeros(0)
        supports = scaled_supports(likings * arranged.signs, ROW_RANGE)
        given = Given(*supports, rows.sources, arranged.by_row)
        slopes = Slopes(gradient, rows.sources, rows.counts)
        each = complete_log_likelihoods(rows.rows, given, slopes)
        if not rows.is_complete:
            add_tiered_part(rows.rows, given, slopes, each)
        return each

    def by_group(self, likings: Floats, orders: Ints) -> Floats:
        each = self._each(likings, self.arrange(orders), _NO_GRADIENT)
        return np.bincount(self.row_groups, each * self.rows.counts, self.n_groups)

    def value(self, coefficients: Floats, arranged: Arrangement) -> float:
        each = self._each(self.likings(coefficients), arranged, _NO_GRADIENT)
        return float(each @ self.rows.counts)

    def _slopes(self, likings: Floats, arranged: Arrangement) -> tuple[float, Floats]:
        table = np.zeros(likings.shape)
        each = self._each(likings, arranged, table)
        table *= arranged.signs
        return float(each @ self.rows.counts), table

    def gradient(self, coefficients: Floats, arranged: Arrangement) -> tuple[float, Floats]:
        value, table = self._slopes(self.likings(coefficients), arranged)
        return value, self._transposed @ table.ravel()

    def information(self, coefficients: Floats, arranged: Arrangement) -> Any:
        """The negative Hessian, dense or sparse, with any negative curvature removed.

        Sources are independent, so one difference of gradients serves an item of each.
        """
        likings = self.likings(coefficients)
        (n_sources, size), base = likings.shape, self._slopes(likings, arranged)[1]
        shifted = [self._slopes(likings + shift, arranged)[1] for shift in _STEP * np.eye(size)]
        blocks = (base[:, None] - np.stack(shifted, axis=1)) / _STEP
        blocks, diagonal = (blocks + blocks.swapaxes(1, 2)) / 2, np.arange(size)
        blocks[:, diagonal, diagonal] = 0
        if self.rows.is_complete:
            np.minimum(blocks, 0, out=blocks)
        is_doubtful = (blocks > 0).any(axis=(1, 2))
        blocks[:, diagonal, diagonal] = -blocks.sum(axis=2)
        if is_doubtful.any():
            values, vectors = np.linalg.eigh(blocks[is_doubtful])
            blocks[is_doubtful] = (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2)
        if self._is_dense:
            weighted = blocks @ self._matrix.reshape(n_sources, size, -1)
            return self._transposed @ weighted.reshape(self._matrix.shape)
        middle = sparse.bsr_array((blocks, np.arange(n_sources), np.arange(n_sources + 1)))
        return self._transposed @ (middle.tocsr() @ self._matrix)
