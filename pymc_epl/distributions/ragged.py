"""Rankings in ragged form inside a result."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_epl.core.ragged import Ragged
from pymc_epl.distributions.observed import stored_name
from pymc_epl.distributions.slots import Slots

SLOTS = stored_name("y", "slots")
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
    weights = found[_WEIGHTS].values.astype(np.float64) if _WEIGHTS in found else None
    if SLOTS in found and "y" in groups.get("observed_data", ()):
        # What the model saw, which `pm.observe` may have changed.
        slots = Slots(found[SLOTS].values, groups["observed_data"]["y"].values)
        if slots.items.max() < n_items:
            return replace(slots.ragged(n_items, weights), are_draws=TIE_SIZES in found)
    items, places, lengths = (found[name].values for name in (ITEMS, _PLACES, _LENGTHS))
    is_whole = len(lengths) > 0 and lengths.min() >= 0 and lengths.sum() == len(items)
    if is_whole and items.min() >= 0 and items.max() < n_items and lengths.max() <= n_items:
        arrays = lengths.astype(np.int64), items.astype(np.uint32), places.astype(np.int32)
        data = Ragged(n_items, *arrays, weights, TIE_SIZES in found)
        if places.min() >= -1 and (places <= data.cells[1]).all():
            return data
    raise ValueError(
        f"The result's rankings do not fit its {n_items:,} items. Pass the whole result, and "
        "select only chains or draws from it."
    )
