"""Rankings in ragged form inside a model, and inside its result."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Ints
from pymc_epl.distributions.observed import stored_name

ITEMS, _PLACES, _LENGTHS, _WEIGHTS, TIE_SIZES = (
    stored_name("y", field) for field in ("items", "places", "lengths", "weights", "tie_sizes")
)


def stored_arrays(data: Ragged) -> dict[str, tuple[str, np.ndarray]]:
    """The dimension and the values of each array that a result needs, by name."""
    arrays: dict[str, tuple[str, np.ndarray]] = {
        ITEMS: ("shown", data.items.astype(np.int32)),
        _PLACES: ("shown", data.places),
        _LENGTHS: ("ranker", data.lengths),
    }
    if data.weights is not None:
        arrays[_WEIGHTS] = "ranker", data.weights
    return arrays | ({TIE_SIZES: ("tie_size", data.tie_sizes)} if data.are_draws else {})


def is_stored(groups: dict[str, xr.Dataset]) -> bool:
    return ITEMS in groups.get("constant_data", ())


def stored_rankings(groups: dict[str, xr.Dataset], n_items: int) -> Ragged:
    found = groups["constant_data"]
    items, places, lengths = (found[name].values for name in (ITEMS, _PLACES, _LENGTHS))
    is_whole = len(lengths) > 0 and lengths.min() >= 0 and lengths.sum() == len(items)
    if is_whole and items.min() >= 0 and items.max() < n_items and lengths.max() <= n_items:
        weights = found[_WEIGHTS].values.astype(np.float64) if _WEIGHTS in found else None
        arrays = lengths.astype(np.int64), items.astype(np.uint32), places.astype(np.int32)
        data = Ragged(n_items, *arrays, weights, TIE_SIZES in found)
        if places.min() >= -1 and (places <= data.cells[1]).all():
            return data
    raise ValueError(
        f"The result's rankings do not fit its {n_items:,} items. Pass the whole result, and "
        "select only chains or draws from it."
    )


def _suffix_sums(values: TensorVariable) -> TensorVariable:
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]


def _block(data: Ragged, logits: TensorVariable, ties: Any, sizes: Ints) -> TensorVariable:
    """Each ranking's log likelihood, with all padded to one length."""
    (rows, positions), shape = data.cells, (data.n_rankers, data.lengths.max())
    items, is_shown = np.zeros(shape, np.int64), np.zeros(shape, bool)
    items[rows, positions], is_shown[rows, positions] = data.items, True
    is_placed = data.places >= 0
    placed, stages = (rows[is_placed], positions[is_placed]), np.zeros(shape, np.int64)
    np.add.at(stages, (placed[0], data.places[is_placed]), 1)  # the size of the set picked there
    shares = np.zeros(shape)
    shares[placed] = 1 / stages[placed[0], data.places[is_placed]]
    own = logits[items] - logits.max()
    numerator, totals = (shares * own).sum(axis=1), (stages == 0).astype(float)
    for kind, size in enumerate(sizes.tolist()):
        tie = ties[kind - 1] if kind else pt.ones(())
        factors = pt.exp((own + pt.log(tie)) / size) * is_shown
        sums = _suffix_sums(factors)
        for _ in range(size - 1):
            sums = _suffix_sums(factors * pt.concatenate([sums[:, 1:], 0 * sums[:, :1]], axis=1))
        totals = totals + sums * (stages > 0)
        numerator += (stages == size).sum(axis=1) * pt.log(tie)
    return numerator - pt.log(totals).sum(axis=1)


def forward_log_likelihood(data: Ragged, logits: TensorVariable, ties: Any) -> TensorVariable:
    """Davidson-Luce, in PyTensor alone. Without ties it is Plackett-Luce."""
    sizes, classes = np.append(1, data.tie_sizes), np.frexp(data.lengths - 1)[1]
    total = pt.zeros(())
    for block in (data.take(classes == own) for own in np.unique(classes)):
        each = _block(block, logits, ties, sizes)
        total += (each if block.weights is None else each * block.weights).sum()
    return total
