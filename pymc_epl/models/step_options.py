"""The options of `pm.sample` that only some samplers take. PyMC fails on them, or ignores them."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import pymc as pm
from pymc.sampling import mcmc
from pymc.step_methods.hmc.base_hmc import BaseHMC

from pymc_epl._compat import IS_PYMC_5
from pymc_epl.step.assignment import as_if_given

_FOR_NUTS = ("target_accept", "nuts", "nuts_sampler_kwargs")
_FOR_NUTS_ALONE = ("init", "n_init", "jitter_max_retries")
_NONE_IS_A_CHOICE = ("chains", "cores", "blas_cores")
_DEFAULTS = {name: own.default for name, own in inspect.signature(mcmc.sample).parameters.items()}


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Without those that are None, which asks for the default."""
    return {x: own for x, own in options.items() if own is not None or x in _NONE_IS_A_CHOICE}


def is_outside(options: dict[str, Any]) -> bool:
    """Whether another library is to sample."""
    return options.get("nuts_sampler") not in (None, "pymc")


def check_values(options: dict[str, Any]) -> None:
    for name in ("nuts", "nuts_sampler_kwargs", "epl"):
        if not isinstance(own := options.get(name), Mapping | None):
            raise ValueError(f"{name} is {own!r}. Give a dict of that step's arguments.")
    for own in (options, options.get("nuts") or {}):
        wanted = own.get("target_accept")
        if not (wanted is None or (isinstance(wanted, Real) and 0 < float(wanted) < 1)):
            raise ValueError(f"target_accept is {wanted!r}. Give a probability, such as 0.9.")


def check_known(model: pm.Model, options: dict[str, Any]) -> None:
    known = {*_DEFAULTS, *_FOR_NUTS, "thin", *["start"] * IS_PYMC_5} - {"model", "kwargs"}
    of_nuts = {
        x for kind in (pm.NUTS, BaseHMC) for x in inspect.signature(kind.__init__).parameters
    }
    if model.discrete_value_vars:
        known |= {"epl"}
    elif not is_outside(options):
        known |= of_nuts - {"model"}
    for name in sorted(given(options).keys() - known):
        remedy = "Leave it out."
        if name == "model":
            remedy = "fit builds its own; pass yours to pm.sample."
        elif name in of_nuts:
            remedy = f'Where NUTS runs, pass nuts={{"{name}": ...}}.'
        elif near := get_close_matches(name, known | {"order", "formula", "components"}, 1):
            remedy = f"Did you mean `{near[0]}`?"
        raise ValueError(f"`{name}` is not an option of fit or pm.sample for this model. {remedy}")
    for name in ("callback", "trace"):
        if is_outside(options) and options.get(name) is not None:
            raise ValueError(f"Only PyMC's own steps take `{name}`. Leave out it or nuts_sampler.")


def without(options: dict[str, Any], names: Iterable[str], reason: str) -> dict[str, Any]:
    """The other options, with a warning if any of these asks for more than PyMC's default."""
    names = [name for name in names if name in options]
    if idle := [f"`{x}`" for x in names if options[x] not in (None, {}, _DEFAULTS.get(x))]:
        verb = "has" if len(idle) == 1 else "have"
        warnings.warn(f"{', '.join(idle)} {verb} no effect on this fit: {reason}.", stacklevel=5)
    return {name: own for name, own in options.items() if name not in names}


def for_steps(model: pm.Model, options: dict[str, Any]) -> dict[str, Any]:
    """The options that the steps which PyMC will choose can use."""
    # PyMC writes `target_accept` into the caller's dict, and refuses it there the next time.
    options = options | ({"nuts": given(dict(options["nuts"]))} if "nuts" in options else {})
    if is_outside(options):
        idle = [*_FOR_NUTS_ALONE, *["discard_tuned_samples"] * IS_PYMC_5]
        if IS_PYMC_5 and options.get("nuts", {}).keys() - {"target_accept"}:
            raise ValueError("PyMC 5 gives this sampler its arguments in `nuts_sampler_kwargs`.")
        return without(options, idle, "`nuts_sampler` has its own ways")
    if IS_PYMC_5:
        options = without(options, ["nuts_sampler_kwargs"], "it is for another `nuts_sampler`")
    if not options.keys() & {*_FOR_NUTS, *_FOR_NUTS_ALONE}:
        return options
    with as_if_given(*options.keys() & {*_FOR_NUTS, "init"}):
        provided, selected = mcmc.assign_step_methods(model, options.get("step"))
    is_nuts = [issubclass(kind, pm.NUTS) for kind in selected]
    if not any(is_nuts):
        reason = "its moves tune themselves, with no NUTS. If it mixes badly, raise `draws`"
        return without(options, [*_FOR_NUTS, *_FOR_NUTS_ALONE], reason)
    if provided or not all(is_nuts):
        return without(options, _FOR_NUTS_ALONE, "PyMC tunes NUTS from a plain start beside a step")
    return options
