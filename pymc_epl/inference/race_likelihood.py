"""The likelihood under a few known orders, by the kernels for pairs and races.

It serves where the design has a row for each item, and for pairs under any design, since those
kernels cost a few nanoseconds a cell. `CellLikelihood` gives the same values, and the benchmarks of
leaderboards need this one.
"""

from dataclasses import replace

import numpy as np

from pymc_epl.core.cells import Cells, as_matrix
from pymc_epl.core.orders.algebra import is_constrained, resized
from pymc_epl.core.ragged import MANY_ITEMS, Ragged
from pymc_epl.core.types import Floats, Ints
from pymc_epl.inference.likelihood import Arrangement, Likelihood
from pymc_epl.inference.race_density import RaceDensity, informative_rows


class RaceLikelihood(Likelihood):
    """The design's distinct rows stand in for the items. Without `cells`, they are the items."""

    has_quick_information = False

    def __init__(self, data: Ragged, cells: Cells | None, *, is_dirichlet: bool = False) -> None:
        self._matrix, self.is_well_scaled = None, cells is None
        self._n_ties, self._is_dirichlet = len(data.tie_sizes) * data.are_draws, is_dirichlet
        own = cells or Cells.of_items(data)
        self.touched = np.arange(own.n_columns + self._n_ties)
        self._find_level(own, data.n_items)
        if cells is not None:
            columns, values, self._offset = cells.entries
            self._matrix = as_matrix(columns, values, len(self.touched))
            self._transposed = self._matrix.T.tocsr()
            data = replace(data, n_items=len(columns), items=cells.rows.astype(np.uint32))
        self._data, self._rows = data, informative_rows(data)
        self._densities: dict[bytes, RaceDensity] = {}

    @staticmethod
    def suits(data: Ragged, cells: Cells | None) -> bool:
        if cells is None or cells.is_by_item:
            return True
        # Its information takes a gradient for each coefficient, unless only the diagonal is kept.
        is_affordable = cells.n_columns <= MANY_ITEMS or data.n_items > MANY_ITEMS
        return bool(is_affordable and data.lengths.max() <= 2 and len(cells.entries.offset) > 1)

    def has_one_mode(self, order: Ints) -> bool:
        n_rows = self._data.n_items
        if (self._data.lengths < n_rows).any() and not is_constrained(order):
            return False
        return self._rows.has_one_mode(resized(order, n_rows))

    def arrange(self, orders: Ints) -> Arrangement:
        if (key := orders.tobytes()) not in self._densities:
            rho = resized(orders[0], self._data.n_items)
            self._densities[key] = RaceDensity(self._data, self._rows, rho, self._is_dirichlet)
        return Arrangement(orders, int(self.signs(orders)[0]), self._densities[key])

    def utilities(self, point: Floats) -> Floats:
        if self._matrix is None:
            return point[None, : self._data.n_items]
        return (self._matrix @ point + self._offset)[None]

    def gradient(
        self, arranged: Arrangement, point: Floats, with_value: bool = True
    ) -> tuple[float, Floats]:
        _, sign, density = arranged
        if self._matrix is None and sign > 0:
            return density(point, with_value)
        n_rows, ties = self._data.n_items, slice(len(point) - self._n_ties, None)
        value, slopes = density(np.append(sign * self.utilities(point), point[ties]), with_value)
        gradient = (
            sign * slopes if self._matrix is None else self._transposed @ (sign * slopes[:n_rows])
        )
        gradient[ties] = slopes[n_rows:]
        return value, gradient

    def auxiliary(self, arranged: Arrangement, point: Floats) -> float:
        return -(arranged.prepared.shift(point) ** 2) / 2 if self._is_dirichlet else 0.0

    def rough_information(self) -> Floats:
        rough = next(iter(self._densities.values())).rough_information
        if self._matrix is None:
            return rough
        n_rows = self._data.n_items
        own = (self._transposed * self._transposed) @ rough[:n_rows]
        own[len(own) - self._n_ties :] = rough[n_rows:]
        return own
