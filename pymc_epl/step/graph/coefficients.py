"""The engine's coefficients and sds in terms of a model's variables, and back."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymc_epl.core.cells import Entries
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.prior import Prior, Spread, tie_prior
from pymc_epl.step.graph.affine import Form, UnprovedError, check_size
from pymc_epl.step.graph.densities import CompiledPrior, centre_and_scale, spreads_of
from pymc_epl.step.graph.latent import LatentReader, transform_name
from pymc_epl.step.graph.structure import Structure

_FEWEST_EFFECTS = 2  # that share an sd


def _log_normal(rate: float, sd: float) -> float:
    return -0.5 * (math.log(sd) / rate) ** 2 - math.log(sd)


def _padded(matrix: Any, start: int) -> tuple[Ints, Floats]:
    counts = np.diff(matrix.indptr)
    check_size(len(counts) * counts.max())
    is_used = np.arange(counts.max()) < counts[:, None]
    columns, values = np.full(is_used.shape, start), np.zeros(is_used.shape)
    columns[is_used], values[is_used] = start + matrix.indices, matrix.data
    return columns, values


class Coefficients:
    """A coefficient is a coordinate times its sd, or else times a unit. The log ties come last.

    `variables` are the model's, and their values laid end to end are the *values*.
    """

    def __init__(self, reader: LatentReader, logits: Form, log_ties: Form | None) -> None:
        self._found, self.variables = reader.found, list(reader.found)
        self._counts = [len(own.coordinates) for own in reader.found.values()]
        self._size, self._width = sum(self._counts), reader.algebra.n_coordinates
        scales, forms = list(reader.algebra.scales), [own.value for own in reader.found.values()]
        self._scales = np.array([coordinate for coordinate, _ in scales], np.int64)
        self._rates = np.array([rate for _, rate in scales])
        values = sparse.vstack([form.matrix for form in forms], format="coo")
        self._values = values.row, *np.divmod(values.col, self._width), values.data
        self._offsets = np.concatenate([form.constant.ravel() for form in forms])
        self._n_centred = np.bincount(reader.own_blocks, minlength=len(scales) + 1)[1:]
        ties = np.zeros(0, np.int64) if log_ties is None else log_ties.matrix.indices
        blocks, special = self._blocks_of(logits, reader), np.append(self._scales, ties)
        self._check_apart(special, logits, blocks)
        self._arrange(blocks, np.setdiff1d(np.arange(self._size), special), ties)
        self._units, self._shifts = np.ones(len(self._columns)), np.zeros(len(self._columns))
        if log_ties is not None:
            self._units[self.n_columns :] = log_ties.matrix.data
            self._shifts[self.n_columns :] = log_ties.constant.ravel()

    def _check_apart(self, special: Ints, logits: Form, blocks: Ints) -> None:
        """The coordinates of scales and ties must have that one use, and no scale of their own."""
        rows, _, columns, _ = self._values
        in_sums = columns[np.bincount(rows)[rows] > 1]
        is_used = np.isin(special, np.append(logits.matrix.indices % self._width, in_sums))
        if is_used.any() or len(set(special)) < len(special) or blocks[special].any():
            raise UnprovedError("a scale or a tie parameter has another use too, or a random sd")

    def _blocks_of(self, logits: Form, reader: LatentReader) -> Ints:
        """Each coordinate's scale, counted from 1."""
        used, coordinates = np.divmod(logits.matrix.indices, self._width)
        blocks = reader.own_blocks[: self._size].copy()
        blocks[coordinates] = used
        if (blocks[coordinates] != used).any():
            raise UnprovedError("an effect enters with two different scales")
        if (np.bincount(blocks, minlength=len(self._scales) + 1)[1:] < _FEWEST_EFFECTS).any():
            raise UnprovedError("a scale has a single effect")
        return blocks

    def _arrange(self, blocks: Ints, free: Ints, ties: Ints) -> None:
        """The effects of each sd lie together, the logistic ones first."""
        laws = np.concatenate([[own.law] * len(own.coordinates) for own in self._found.values()])
        self._laws = laws[free[order := np.lexsort((blocks[free], laws[free] != "logistic"))]]
        self._columns, self.n_columns = np.append(free[order], ties), len(free)
        self._blocks = blocks[self._columns]

    def _span(self, is_own: np.ndarray) -> slice:
        found = np.flatnonzero(is_own)
        if not len(found) or np.ptp(found) >= len(found):
            raise UnprovedError("effects of two laws share an sd")
        return slice(int(found[0]), int(found[-1]) + 1)

    def entries(self, logits: Form) -> Entries:
        """A row for each entry of the logits. It sets the units, so that indicators stay ones."""
        columns = np.zeros(self._size, np.int64)
        columns[self._columns] = np.arange(len(self._columns))
        given, shape = logits.matrix, (logits.matrix.shape[0], self.n_columns)
        matrix = sparse.csr_array(
            (given.data, columns[given.indices % self._width], given.indptr), shape
        )
        largest = abs(matrix).max(axis=0).toarray().ravel()
        is_free = (self._blocks[: self.n_columns] == 0) & (self._laws == "normal") & (largest > 0)
        self._units[: self.n_columns][is_free] = largest[is_free]
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data /= self._units[matrix.indices]
        matrix.sort_indices()
        owners = np.arange(len(self._counts)).repeat(self._counts)[self._columns[: self.n_columns]]
        starts = np.flatnonzero(np.diff(owners, prepend=-1, append=-1))
        parts = [_padded(matrix[:, a:b], a) for a, b in itertools.pairwise(starts.tolist())]
        columns, values = map(np.hstack, zip(*parts, strict=True))
        return Entries(columns, values, logits.constant.ravel())

    def _spreads_of(self, structure: Structure, rv: Variable, scales: list[int]) -> list[Spread]:
        law, coordinates, _ = self._found[rv]
        uses = [(self._span(self._blocks == at + 1), self._rates[at]) for at in scales]
        if law == "normal":
            return [Spread(own, functools.partial(_log_normal, rate), 1.0) for own, rate in uses]
        is_positive = transform_name(structure, rv) == "LogTransform"
        if len(scales) < len(coordinates) or not is_positive or rv.owner.op.ndim_supp:
            raise UnprovedError(f"`{rv.name}` is not a plain sd")
        entries = (self._scales[scales] - coordinates[0]).tolist()
        return spreads_of(rv, dict(zip(entries, uses, strict=True)))

    def _spreads(self, structure: Structure) -> list[Spread]:
        spreads: dict[int, Spread] = {}
        for rv, latent in self._found.items():
            if own := np.flatnonzero(np.isin(self._scales, latent.coordinates)).tolist():
                spreads |= dict(zip(own, self._spreads_of(structure, rv, own), strict=True))
        found = []
        for spread in (spreads[at] for at in range(len(spreads))):
            if len(laws := set(self._laws[spread.columns])) > 1 or "other" in laws:
                raise UnprovedError("an sd multiplies effects that are not normal")
            found.append(spread._replace(is_logistic="logistic" in laws))
        return found

    def prior(self, structure: Structure, data: Ragged) -> Prior:
        size, others = self.n_columns, []
        mean, precision = np.zeros(size), self._units[:size] ** -2.0
        for rv, (law, coordinates, _) in self._found.items():
            is_own = np.isin(self._columns, coordinates)
            if law == "logistic" and not self._blocks[is_own].all():
                raise UnprovedError(f"`{rv.name}` is logistic, with no spread")
            if law == "other" and is_own.any() and not self._blocks[is_own].any():
                if transform_name(structure, rv) or is_own[size:].any():
                    raise UnprovedError(f"the log of `{rv.name}` is not normal")
                mean[span := self._span(is_own)], scale = centre_and_scale(rv)
                precision[span] = scale**-2.0
                others.append((span, CompiledPrior(rv)))
        if not np.array_equal(tie_prior(data), [self._shifts[size:], self._units[size:]]):
            raise UnprovedError("the ties have a prior of their own")
        return Prior(data, mean, precision, self._spreads(structure), others)

    def _weights(self, sds: Floats) -> tuple[Floats, Floats]:
        """The map from coordinates to values, and what divides coefficients to give those."""
        scales = np.append(1.0, sds)
        return self._values[3] * scales[self._values[1]], self._units * scales[self._blocks]

    def values(self, point: Floats, sds: Floats) -> Floats:
        (rows, _, columns, _), (weights, divisors) = self._values, self._weights(sds)
        coordinates = np.empty(self._size)
        coordinates[self._columns] = (point - self._shifts) / divisors
        coordinates[self._scales] = np.log(sds) / self._rates
        return self._offsets + np.bincount(rows, weights * coordinates[columns], self._size)

    def pulled_back(self, gradient: Floats, sds: Floats) -> Floats:
        """A gradient in the values, as one in the coefficients."""
        (rows, _, columns, _), (weights, divisors) = self._values, self._weights(sds)
        return np.bincount(columns, weights * gradient[rows], self._size)[self._columns] / divisors

    def point(self, values: Floats) -> tuple[Floats, Floats]:
        """The inverse of `values`. The scales have no random parents, so they are solved first."""
        (rows, _, columns, _), sds = self._values, np.ones(len(self._scales))
        for _ in range(2):
            matrix = sparse.csc_array((self._weights(sds)[0], (rows, columns)), (self._size,) * 2)
            coordinates = np.atleast_1d(spsolve(matrix, values - self._offsets))
            sds = np.exp(self._rates * coordinates[self._scales])
        return self._shifts + coordinates[self._columns] * self._weights(sds)[1], sds

    def log_jacobian(self, sds: Floats) -> float:
        """What the values' density has more than the coordinates', up to a constant."""
        return -float(self._n_centred @ np.log(sds))
