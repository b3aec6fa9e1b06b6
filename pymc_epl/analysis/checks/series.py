"""A posterior as series that R-hat suits: nothing constant, and each order as two numbers."""

import numpy as np
import xarray as xr

from pymc_epl.analysis.draws.record import Draws, without_repeats
from pymc_epl.core.cells import distinct_rows
from pymc_epl.core.orders.algebra import is_permutation
from pymc_epl.core.types import Bools, Ints

_SAMPLE = "chain", "draw"
_ROUNDING = 1e-13  # a relative change up to this is that of arithmetic, as in a sum of shares


def _varies(values: np.ndarray) -> Bools:
    """For each entry of a draw."""
    values = without_repeats(values)
    low, high = values.min(axis=(0, 1)), values.max(axis=(0, 1))
    if values.dtype.kind != "f":
        return low != high
    with np.errstate(invalid="ignore"):
        is_close = high - low <= _ROUNDING * np.minimum(abs(low), abs(high))
    return ~(is_close | (low == high))


def _is_order(values: np.ndarray) -> bool:
    is_vector = values.dtype.kind in "iu" and values.ndim > 2 and values.shape[-1] > 1
    return is_vector and bool(is_permutation(without_repeats(values)).all())


def _distances(orders: Ints) -> Ints:
    """By (chain, draw): at how many stages an order differs from the most frequent one."""
    flat = orders.reshape(-1, orders.shape[-1])
    firsts, kinds = distinct_rows(flat)
    return (orders != flat[firsts[np.bincount(kinds).argmax()]]).sum(axis=-1)


def _order_summaries(rho: xr.DataArray, draws: Draws) -> dict[str, xr.DataArray]:
    # The stages that no ranker reaches follow their prior.
    n_stages = max(part.n_stages for part in draws.parts)
    reached = rho.values[..., :n_stages] if rho.shape[-1] == draws.n_items else rho.values
    first = rho.isel({rho.dims[-1]: 0}, drop=True) + 1
    distance = first.copy()
    for index in np.ndindex(first.shape[2:]):
        at = slice(None), slice(None), *index
        distance.values[at] = _distances(reached[at])
    return {"first": first, "distance": distance}


def _varying_entries(name: str, variable: xr.DataArray, varies: Bools) -> xr.DataArray:
    """Along a dimension of their own, as other variables may have all of the old one."""
    dims, own = variable.dims[2:], f"{name}_entry"
    indices = np.argwhere(varies)
    labels = [
        ", ".join(str(variable[dim].values[at]) for dim, at in zip(dims, index, strict=True))
        for index in indices
    ]
    coords = {dim: variable[dim].values for dim in _SAMPLE} | {own: labels}
    return xr.DataArray(variable.values[:, :, varies], coords, (*_SAMPLE, own))


def varying_variables(draws: Draws) -> dict[str, xr.DataArray]:
    """By (chain, draw, ...). An order `rho` becomes `rho_first` and `rho_distance`."""
    posterior, found = draws.groups["posterior"], {}
    for key, variable in posterior.data_vars.items():
        if not set(_SAMPLE) <= set(variable.dims) or variable.dtype.kind not in "biuf":
            continue
        variable = variable.transpose(*_SAMPLE, ...)
        if not _is_order(variable.values):
            found[str(key)] = variable
        elif _varies(variable.values).any():
            for ending, summary in _order_summaries(variable, draws).items():
                name = f"{key}_{ending}"
                while name in posterior:
                    name += "_"
                found[name] = summary
    kept = {}
    for name, variable in found.items():
        if variable.size and (varies := _varies(variable.values)).any():
            kept[name] = variable if varies.all() else _varying_entries(name, variable, varies)
    return kept
