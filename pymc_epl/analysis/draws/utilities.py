"""Log supports that are computed when they are wanted, as every ranker may have their own."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_epl.analysis.draws.record import Part
from pymc_epl.core.cells import Entries
from pymc_epl.core.compiling import kernel
from pymc_epl.core.types import Floats, Ints
from pymc_epl.design.design import Design

_EAGER_CELLS, _BLOCK_CELLS = 2_000_000, 1_000_000
MOST_COMPUTED = 40_000_000  # log supports, for one table


@kernel
def _log_supports(
    coefficients: Floats, shifts: Floats, signs: Ints, design: Entries, draws: Ints, rows: Ints
) -> Floats:
    columns, values, offset = design
    table = np.empty((len(rows), offset.shape[1]))
    for index in range(len(rows)):
        draw, row, high, total = draws[index], rows[index], -np.inf, 0.0
        for item in range(offset.shape[1]):
            utility = offset[row, item] + (shifts[draw, item] if len(shifts) else 0.0)
            for entry in range(values.shape[2]):
                utility += coefficients[draw, columns[row, item, entry]] * values[row, item, entry]
            table[index, item] = signs[draw] * utility
            high = max(high, table[index, item])
        for item in range(offset.shape[1]):
            total += math.exp(table[index, item] - high)
        shift = high + math.log(total)
        for item in range(offset.shape[1]):
            table[index, item] -= shift
    return table


class DesignRows:
    """The design for a part's rows, each of which is that of one of these `rankings`."""

    def __init__(self, design: Design, rankings: Ints) -> None:
        self.design, self.rankings = design, rankings
        is_small = len(rankings) * len(design.outline.items) <= _EAGER_CELLS
        self._table = design.table(rankings) if is_small else None

    @classmethod
    def tabulated(cls, table: Entries) -> "DesignRows":
        found = cls.__new__(cls)
        found._table = table
        return found

    def entries(self, rows: Ints, items: Ints) -> Entries:
        if self._table is None:
            return self.design.entries(self.rankings[rows], items)
        return self._table.take((rows, items))

    def table(self, rows: Ints) -> tuple[Entries, Ints]:
        """With every item, and where each of these rows is in it."""
        if self._table is not None:
            return self._table, rows
        distinct, rows = np.unique(rows, return_inverse=True)
        return self.design.table(self.rankings[distinct]), rows


@dataclass(frozen=True, eq=False)
class LogSupports:
    """Reads as a normalised array by (chain, draw, row, item), without being held as one."""

    coefficients: Floats  # (flat draw, column)
    signs: Ints  # by flat draw
    design: DesignRows
    shape: tuple[int, ...]
    shifts: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (flat draw, item), if any

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state["design"], tuple):  # as release 0.2 pickled it
            table = Entries(*map(np.ascontiguousarray, state["design"]))
            state |= {"design": DesignRows.tabulated(table), "shifts": np.empty((0, 0))}
        self.__dict__.update(state)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def reshape(self, *shape: int) -> Any:
        if shape[-2:] != self.shape[-2:]:
            return np.asarray(self).reshape(*shape)
        return replace(self, shape=(*self.signs.reshape(shape[:-2]).shape, *shape[-2:]))

    def __getitem__(self, key: Any) -> Floats:
        key, leading = key if isinstance(key, tuple) else (key,), self.shape[:-1]
        if len(key) >= self.ndim or any(each is Ellipsis or each is None for each in key):
            return np.asarray(self)[key]
        indices = np.arange(len(self.signs)).reshape(*leading[:-1], 1), np.arange(leading[-1])
        draws, rows = (np.broadcast_to(own, leading)[key] for own in indices)
        design, rows = self.design.table(rows.flatten())
        table = _log_supports(
            self.coefficients, self.shifts, self.signs, design, draws.flatten(), rows
        )
        return table.reshape(*draws.shape, self.shape[-1])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self[:]


class _LazyPart(Part):
    @cached_property
    def p(self) -> Floats:
        """Where the rows are too many, over an even sample of the rankers."""
        flat = self.log_p.reshape(-1, *self.log_p.shape[2:])
        most = max(1, MOST_COMPUTED // (flat.shape[0] * self.n_items))
        sources = self.sources[:: 1 if flat.shape[1] <= most else len(self.sources) // most]
        rows, counts = np.unique(sources, return_counts=True)
        draws = np.arange(flat.shape[0])[:, None]
        blocks = np.array_split(draws, len(draws) * len(rows) * self.n_items // _BLOCK_CELLS + 1)
        means = [counts / counts.sum() @ np.exp(flat[own, rows]) for own in blocks if len(own)]
        return np.concatenate(means).reshape(*self.log_p.shape[:2], -1)


def with_supports(part: Part, log_p: LogSupports, n_parts: int, *, has_draws: bool) -> Part:
    """Rankings with draws keep their design, from which their likelihood is taken."""
    is_small = math.prod(log_p.shape) * n_parts <= _EAGER_CELLS and not has_draws
    if log_p.shape[2] == 1 or is_small:
        return replace(part, log_p=np.asarray(log_p))
    kept: dict[str, Any] = {own.name: getattr(part, own.name) for own in fields(part)}
    kept["log_p"] = log_p
    return _LazyPart(**kept)
