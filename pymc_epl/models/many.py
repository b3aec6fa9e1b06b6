"""The standard model under known orders, sampled without PyTensor, for any number of items."""

import time
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_epl._compat import result_from
from pymc_epl.core.arguments import whole_number
from pymc_epl.core.fixed.density import Density, informative_rows, tie_prior
from pymc_epl.core.fixed.whitening import whiten
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.algebra import is_constrained
from pymc_epl.core.ragged import MANY_ITEMS, Ragged
from pymc_epl.core.types import Ints
from pymc_epl.data import Rankings
from pymc_epl.distributions.observed import register_rankers, stored_name
from pymc_epl.distributions.ragged import forward_log_likelihood, stored_arrays
from pymc_epl.models import sampling
from pymc_epl.models.chains import STATISTICS, Chains, check_memory, generators
from pymc_epl.models.step_options import without

_DEFAULTS = {"draws": 1000, "tune": 150, "chains": 4, "cores": 1, "thin": 1}
# The rest are about PyMC's own steps and traces, so they get them.
_OPTIONS = {*_DEFAULTS, "random_seed", "progressbar", "quiet", "target_accept", "var_names"}
_OPTIONS |= {"return_inferencedata", "compute_convergence_checks", "blas_cores", "mp_ctx"}
_FEW_ITEMS = 30  # up to here, `EPLStep` sums over a list of orders and loses nothing by it


def compiled_rows(
    data: Rankings, orders: Ints | None, options: dict[str, Any]
) -> Observations | None:
    """The distinct rankings, if the compiled sampler suits this fit."""
    if orders is None or any(options[name] is not None for name in options.keys() - _OPTIONS):
        return None
    if len(orders) > 1 and data.n_items <= _FEW_ITEMS and options.get("thin") is None:
        return None
    ragged = data._ragged
    if (ragged.lengths < data.n_items).any() and not is_constrained(orders).all():
        return None
    rows = informative_rows(ragged)
    return rows if all(map(rows.has_one_mode, orders)) else None


def needs_ragged_model(data: Rankings, orders: Ints | None) -> bool:
    """Whether `EPL` cannot hold these rankings, or only in a table that is mostly empty."""
    if not (data._rows is not None and orders is not None and len(orders) == 1):
        return False
    ragged = data._rows
    if ragged.are_draws:
        return True
    is_plain = (np.diff(orders[0]) == 1).all() and not ragged.has_ties
    return bool(data.n_items > MANY_ITEMS and is_plain and not ragged.has_gaps.any())


def _coords(data: Rankings) -> dict[str, Any]:
    coords = {"item": list(data.items), "stage": np.arange(data.n_items)}
    return coords | ({"tie_size": data._ragged.tie_sizes} if data._ragged.are_draws else {})


def ragged_model(data: Rankings) -> pm.Model:
    """Under the forward order. The likelihood is a potential, which any NUTS can differentiate."""
    ragged, arrays = data._ragged, stored_arrays(data._ragged)
    with pm.Model(coords=_coords(data)) as model:
        p, tie = pm.Dirichlet("p", np.ones(data.n_items), dims="item"), None
        if ragged.are_draws:
            tie = pm.LogNormal("tie", *tie_prior(ragged), dims="tie_size")
        pm.Deterministic("rho", pt.as_tensor(np.arange(data.n_items, dtype=np.int32)), dims="stage")
        for name, (dimension, values) in arrays.items():
            if dimension not in model.coords:
                model.add_coord(dimension, length=len(values))
            model.register_data_var(pt.constant(values, name=name), dims=(dimension,))
        register_rankers("y", data)
        pm.Potential("y", forward_log_likelihood(ragged, pt.log(p), tie))
    return model


def _data_groups(data: Rankings) -> dict[str, xr.Dataset]:
    """As `pm.sample` would give them for `build_model`."""
    coords = {name: np.asarray(values) for name, values in data.coords.items()}

    def group(arrays: dict[str, Any]) -> xr.Dataset:
        found = xr.Dataset(arrays)
        return found.assign_coords({name: coords[name] for name in coords if name in found.dims})

    rankers = {}
    if data._repeated_rankers is not None:
        rankers[stored_name("y", "rankers")] = "ranker", data._repeated_rankers
    if data._rows is not None:
        return {"constant_data": group(stored_arrays(data._rows) | rankers)}
    orderings, available, tiers, weights = data._dense
    constants = {
        "available": (("ranker", "item"), None if available.all() else available),
        stored_name("y", "tiers"): (("ranker", "place"), tiers),
        stored_name("y", "weights"): ("ranker", weights),
        **rankers,
    }
    groups: dict[str, dict[str, Any]] = {
        "observed_data": {"y": (("ranker", "place"), orderings)},
        "constant_data": {name: own for name, own in constants.items() if own[1] is not None},
    }
    return {name: group(arrays) for name, arrays in groups.items() if arrays}


def _result(data: Rankings, orders: Ints, chains: Chains, attributes: dict[str, Any]) -> Any:
    kept, n_draws = sampling.longest_chains(dict(enumerate(chains.n_drawn)), chains.p.shape[1])
    at = slice(None) if len(kept) == len(chains.p) else kept, slice(n_draws)
    visited, axes = chains.orders[at], ("chain", "draw")
    if np.ptp(visited):
        rho = orders.astype(np.int32 if data.n_items > MANY_ITEMS else np.int64)[visited]
    else:
        rho = np.broadcast_to(orders[visited.flat[0]], (*visited.shape, data.n_items))
    variables = {"p": ((*axes, "item"), chains.p[at]), "rho": ((*axes, "stage"), rho)}
    if chains.log_ties.size:
        variables["tie"] = (*axes, "tie_size"), np.exp(chains.log_ties[at])
    coords = {"chain": kept, "draw": np.arange(n_draws)}
    values = np.moveaxis(chains.statistics[at], -1, 0)
    statistics = {name: (axes, own) for name, own in zip(STATISTICS, values, strict=True)}
    groups = {
        "posterior": xr.Dataset(variables, coords | _coords(data), attributes),
        "sample_stats": xr.Dataset(statistics, coords, dict(attributes)),
    }
    return result_from(groups | _data_groups(data))


def _settings(ragged: Ragged, options: dict[str, Any]) -> dict[str, Any]:
    sampling.check_names(["p", "rho", *["tie"] * ragged.are_draws], options)
    settings = _DEFAULTS | {"target_accept": 0.8, "progressbar": True}
    settings |= {name: value for name, value in options.items() if value is not None}
    for name in _DEFAULTS:
        settings[name] = whole_number(name, settings[name], name != "tune")
    if settings.get("compute_convergence_checks"):
        warnings.warn(
            "`compute_convergence_checks` has no effect on this fit: the compiled sampler is "
            "checked by epl.analysis.diagnostics, whatever it says.",
            stacklevel=4,
        )
    return without(settings, ["blas_cores", "mp_ctx"], "the compiled sampler runs in threads")


def sample_compiled(
    data: Rankings, rows: Observations, orders: Ints, options: dict[str, Any]
) -> Any:
    """Like `sampling.sample`, it returns what it drew before a Ctrl-C."""
    settings, start = _settings(data._ragged, options), time.perf_counter()
    n_chains, n_draws, n_tune = (settings[name] for name in ("chains", "draws", "tune"))
    check_memory(n_chains, n_draws, data.n_items, can_thin=True)
    rngs, failure = generators(settings.get("random_seed"), n_chains), None
    fits = [whiten(Density(data._ragged, rows, rho)) for rho in orders]
    chains = Chains(fits, n_chains, n_draws, n_tune, settings["thin"])
    is_shown = bool(settings["progressbar"]) and not settings.get("quiet")
    try:
        chains.run(rngs, settings["target_accept"], settings["cores"], progressbar=is_shown)
    except (Exception, KeyboardInterrupt) as error:
        failure = error
        if not any(chains.n_drawn):
            raise
    attributes = {"inference_library": "pymc-epl", "tuning_steps": n_tune}
    attributes["sampling_time"] = time.perf_counter() - start
    idata = _result(data, orders, chains, attributes)
    if failure is not None:
        sampling.note_stop(idata, failure, (n_chains, n_draws))
    return idata
