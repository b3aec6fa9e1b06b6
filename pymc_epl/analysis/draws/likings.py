"""Log supports that are computed when they are wanted, as every ranker may have their own."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_epl.analysis.draws.record import Part
from pymc_epl.core.compiling import kernel
from pymc_epl.core.types import Floats, Ints

_EAGER_CELLS = 2_000_000


@kernel
def _log_supports(
    coefficients: Floats, signs: Ints, design: tuple[Ints, Floats, Floats], draws: Ints, rows: Ints
) -> Floats:
    columns, values, offset = design
    table = np.empty((len(rows), offset.shape[1]))
    for index in range(len(rows)):
        draw, row, high, total = draws[index], rows[index], -np.inf, 0.0
        for item in range(offset.shape[1]):
            liking = offset[row, item]
            for entry in range(values.shape[2]):
                liking += coefficients[draw, columns[row, item, entry]] * values[row, item, entry]
            table[index, item] = signs[draw] * liking
            high = max(high, table[index, item])
        for item in range(offset.shape[1]):
            total += math.exp(table[index, item] - high)
        shift = high + math.log(total)
        for item in range(offset.shape[1]):
            table[index, item] -= shift
    return table


@dataclass(frozen=True, eq=False)
class LogSupports:
    """Reads as a normalised array by (chain, draw, row, item), without being held as one."""

    coefficients: Floats  # (flat draw, column)
    signs: Ints  # by flat draw
    design: tuple[Ints, Floats, Floats]  # the columns, values and offset of each row
    shape: tuple[int, ...]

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
        draws = np.arange(len(self.signs)).reshape(*leading[:-1], 1)
        draws, rows = (np.broadcast_to(own, leading)[key] for own in (draws, range(leading[-1])))
        pairs = draws.flatten(), rows.flatten()
        table = _log_supports(self.coefficients, self.signs, self.design, *pairs)
        return table.reshape(*draws.shape, self.shape[-1])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self[:]


class _LazyPart(Part):
    @cached_property
    def p(self) -> Floats:
        shares = np.bincount(self.sources, minlength=self.log_p.shape[2]) / len(self.sources)
        flat = self.log_p.reshape(-1, *self.log_p.shape[2:])
        step = max(1, 100_000 // math.prod(flat.shape[1:]))
        means = [shares @ np.exp(flat[at : at + step]) for at in range(0, flat.shape[0], step)]
        return np.concatenate(means).reshape(*self.log_p.shape[:2], -1)


def with_supports(part: Part, log_p: LogSupports, n_parts: int) -> Part:
    if log_p.shape[2] == 1 or math.prod(log_p.shape) * n_parts <= _EAGER_CELLS:
        return replace(part, log_p=np.asarray(log_p))
    kept: dict[str, Any] = {own.name: getattr(part, own.name) for own in fields(part)}
    kept["log_p"] = log_p
    return _LazyPart(**kept)
