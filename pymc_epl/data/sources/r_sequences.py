"""R's compact vectors. It stores 1:n as its ends, so a few bytes can ask for any amount of memory.

A table of rankings has other columns as long as its sequences, so the file's size bounds them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from pymc_epl.data import cells
from pymc_epl.data.limits import MAX_CELLS

_ALWAYS_ALLOWED = 1_000_000
_CELLS_PER_TEXT = 4


class TooLongError(Exception):
    pass


@dataclass
class _LeftOut:
    """Stands in for a sequence, so that the file's other objects can still be read."""

    length: float
    limit: int

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TooLongError(
            f"holds a sequence such as 1:n of {self.length:,.0f} values, and the limit for all the "
            f"sequences in a file of its size is {self.limit:,}. Save only the table of rankings, "
            "or export it as CSV."
        )

    __getattr__ = __getitem__ = __iter__ = __len__ = __array__ = refuse


class Sequences:
    """`expanders` take the place of rdata's, and share one allowance."""

    def __init__(self, rdata: Any, n_bytes: int) -> None:
        self._limit = self._left = min(MAX_CELLS, _ALWAYS_ALLOWED + n_bytes)
        self.left_out: list[_LeftOut] = []
        self.expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP) | {
            b"compact_intseq": partial(self._sequence, np.int32),
            b"compact_realseq": partial(self._sequence, np.float64),
            b"deferred_string": self._texts,
        }

    def _take(self, length: float, cost: int = 1) -> _LeftOut | None:
        if not length >= 0:
            raise EOFError(f"a sequence has the length {length}")
        if length * cost > self._left:
            self.left_out.append(_LeftOut(length, self._limit))
            return self.left_out[-1]
        self._left -= int(length) * cost
        return None

    def _sequence(self, dtype: Any, state: Any) -> tuple[Any, Any]:
        length, start, step = state.value
        if (left_out := self._take(length)) is not None:
            return _bare(state), left_out
        return _bare(state), dtype(start) + dtype(step) * np.arange(int(length), dtype=dtype)

    def _texts(self, state: Any) -> tuple[Any, Any]:
        """What as.character makes of numbers. rdata would take 500 bytes for each."""
        numbers = state.value[0]
        if isinstance(numbers.value, _LeftOut):
            return _bare(numbers), numbers.value
        if (left_out := self._take(len(numbers.value), _CELLS_PER_TEXT)) is not None:
            return _bare(numbers), left_out
        # R keeps 15 digits. An NA is None or NaN.
        known = (x if x is not None and x == x else None for x in numbers.value.tolist())
        texts = [x if x is None else cells.clean(float(f"{x:.15g}")) for x in known]
        return _bare(numbers), np.array(texts, dtype=object)


def _bare(node: Any) -> Any:
    """The header of a vector of numbers, whose values rdata passes on as they are."""
    return replace(node.info, object=False, attributes=False)
