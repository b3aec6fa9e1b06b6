"""Validated ranking data."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_epl.core.validation import check_available, check_orderings, check_ranks

_ITEMS_IN_REPR = 8
_BLOCK_CELLS = 30_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rankings:
    """Validated, immutable rankings of K items by N rankers.

    Make them with `read_rankings`, `from_orderings` or `from_ranks`.

    Attributes
    ----------
    orderings : ndarray of int64, shape (N, K)
        The 0-based item in each place, best first; -1 for a place that is not reported.
    items : tuple of str
        The items' names.
    available : ndarray of bool, shape (N, K)
        Which items each ranker was shown. Someone shown m items uses the first m places.
    columns : tuple of str
        The columns of the source that `read_rankings` used.
    n_empty : int
        Responses in the source that ranked nothing. They are not among the N.
    n_tied : int
        Responses with a tie that was broken, or that were dropped, as ``ties=`` asked.
    credit : str
        Whom to credit for a public data set.
    """

    orderings: NDArray[np.int64]
    items: tuple[str, ...]
    available: NDArray[np.bool_]
    columns: tuple[str, ...] = ()
    n_empty: int = 0
    n_tied: int = 0
    credit: str = ""

    def __post_init__(self) -> None:
        self.orderings.setflags(write=False)
        self.available.setflags(write=False)

    @classmethod
    def from_orderings(
        cls,
        array: ArrayLike,
        items: Iterable[object] | None = None,
        *,
        available: ArrayLike | None = None,
    ) -> Self:
        """Make rankings from the item in each place.

        Parameters
        ----------
        array : array_like of shape (N, K) or (K,)
            ``array[s, j]`` is the 0-based item in place ``j``, or -1 if that is not reported.
        items : iterable, optional
            K distinct names. The default is "0", "1", ...
        available : array_like of bool, optional
            The items that each ranker was shown. The default is all of them.
        """
        orderings = np.array(check_orderings(array, available=available), ndmin=2, order="C")
        if orderings.ndim > 2:
            raise ValueError(
                f"The data have shape {orderings.shape}. Reshape them to (rankers, items)."
            )
        if available is None:
            shown = np.ones(orderings.shape, dtype=bool)
        else:
            shown = check_available(available, orderings.shape).copy()
        return cls(orderings=orderings, items=_names(items, orderings.shape[1]), available=shown)

    @classmethod
    def from_ranks(
        cls,
        array: ArrayLike,
        items: Iterable[object] | None = None,
        *,
        available: ArrayLike | None = None,
    ) -> Self:
        """Make rankings from the place of each item.

        Parameters
        ----------
        array : array_like of shape (N, K) or (K,)
            ``array[s, i]`` is the 0-based place of item ``i``, or -1 if it has none.
        items : iterable, optional
            K distinct names. The default is a DataFrame's columns, or else "0", "1", ...
        available : array_like of bool, optional
            The items that each ranker was shown. The default is all of them.
        """
        if items is None:
            items = getattr(array, "columns", None)
        return cls.from_orderings(invert(check_ranks(array)), items, available=available)

    @cached_property
    def ranks(self) -> NDArray[np.int64]:
        """The 0-based place of each item, shape (N, K); -1 for an item that has none."""
        ranks = invert(self.orderings)
        ranks.setflags(write=False)
        return ranks

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return len(self.items)

    @property
    def coords(self) -> dict[str, Any]:
        """Coordinates for ``pm.Model``: ``item``, ``place``, ``stage`` and ``ranker``."""
        return {
            "item": list(self.items),
            "place": range(self.n_items),
            "stage": range(self.n_items),
            "ranker": range(len(self)),
        }

    def __len__(self) -> int:
        return len(self.orderings)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays come back writable.
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        n_shown = self.available.sum(axis=1)
        counts = {
            "Shown a subset": np.sum(n_shown < self.n_items),
            "With unreported places": np.sum((self.orderings >= 0).sum(axis=1) < n_shown),
            "Empty responses left out": self.n_empty,
            "Responses with ties": self.n_tied,
        }
        notes = {"Items": _shorten(self.items), "Columns used": _shorten(self.columns)}
        details = {**notes, **counts, "Credit": self.credit}
        lines = [f"  {label}: {value}" for label, value in details.items() if value]
        rankers = "1 ranker" if len(self) == 1 else f"{len(self):,} rankers"
        return "\n".join([f"Rankings of {self.n_items} items by {rankers}", *lines])


def invert(indices: NDArray[Any], width: int | None = None, dtype: type = np.int64) -> NDArray[Any]:
    """Turn valid ranks into orderings or the reverse, keeping -1 for what is missing."""
    width = indices.shape[-1] if width is None else width
    rows = indices.reshape(-1, indices.shape[-1])
    inverse: NDArray[Any] = np.empty((len(rows), width), dtype=dtype)
    # Blocks stay in the cache. Each row's spare first cell takes the writes to index -1.
    size = _BLOCK_CELLS // (width + 1) + 1
    for start in range(0, len(rows), size):
        block = rows[start : start + size]
        padded: NDArray[Any] = np.full((len(block), width + 1), -1, dtype=dtype)
        slots = np.add(block, np.arange(0, padded.size, width + 1)[:, None] + 1, order="C")
        padded.reshape(-1)[slots] = np.arange(rows.shape[1], dtype=dtype)
        inverse[start : start + size] = padded[:, 1:]
    return inverse.reshape(*indices.shape[:-1], width)


def _names(items: Iterable[object] | None, n_items: int) -> tuple[str, ...]:
    if isinstance(items, str | set | frozenset):
        raise ValueError(f"items is {items!r}. Give a list of names, in the items' order.")
    names = tuple(map(str, range(n_items) if items is None else items))
    if len(names) != n_items:
        raise ValueError(
            f"items has {len(names)} names, but the data have {n_items} columns. "
            "Give one name and one column per item."
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"items holds {name!r} {count} times. Give each item its own name.")
    return names


def _shorten(names: tuple[str, ...]) -> str:
    shown = ", ".join(" ".join(name.split()) for name in names[:_ITEMS_IN_REPR])
    extra = len(names) - _ITEMS_IN_REPR
    return f"{shown} and {extra} more" if extra > 0 else shown
