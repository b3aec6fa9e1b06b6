"""All that differs between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import contextlib
import inspect
import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.step_methods.compound import CompoundStep
from pytensor.compile.mode import Mode
from pytensor.graph.op import Op

IS_PYMC_5 = int(pm.__version__.split(".")[0]) < 6

# For graphs that are evaluated once, where compiling would cost more than it saves.
UNCOMPILED = Mode(linker="py", optimizer=None)

_NO_FRAMES = (
    "This Python shows no call stack, so pymc-epl cannot stop two mistakes: find_MAP over a free "
    "ReferenceOrder, and sample_posterior_predictive of a MarginalEPL. Both give wrong results."
)


class DifferentiableOp(Op):
    """Subclasses define `pullback` and `output_shapes`."""

    def output_shapes(self, shapes: list[Any]) -> list[Any]:
        raise NotImplementedError

    if IS_PYMC_5:

        def L_op(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
            return self.pullback(inputs, outputs, cotangents)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return self.output_shapes(arguments[-1])


def draw_uniform(rng: Any, shape: tuple[Any, ...]) -> tuple[Any, Any]:
    """The next generator, and uniform draws."""
    if IS_PYMC_5:
        return tuple(pt.random.uniform(size=shape, rng=rng).owner.outputs)
    return pt.random.uniform(size=shape, rng=rng, return_next_rng=True)


def set_group(idata: Any, group: str, variables: dict[str, xr.DataArray]) -> None:
    """Add or replace variables in a group of a result, making the group if need be."""
    if isinstance(idata, xr.DataTree):
        known = idata[group].to_dataset() if group in idata.children else xr.Dataset()
        idata[group] = known.assign(variables)
    elif group in idata.groups():
        setattr(idata, group, idata[group].assign(variables))
    else:
        idata.add_groups({group: xr.Dataset(variables)})


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """The groups of a result, of either line."""
    if isinstance(idata, xr.DataTree):
        return {str(name): node.to_dataset() for name, node in idata.children.items()}
    if type(idata).__name__ == "InferenceData":
        return {name: idata[name] for name in idata.groups()}
    raise TypeError(
        f"Expected the result of epl.fit or pm.sample, not a {type(idata).__name__}. Pass the "
        "whole result; open a saved one with epl.analysis.load."
    )


def result_from(groups: dict[str, xr.Dataset]) -> Any:
    """A result of the kind that the installed `pm.sample` returns."""
    if IS_PYMC_5:
        import arviz as az

        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def pointwise_loo(log_likelihood: np.ndarray, reff: float) -> tuple[np.ndarray, np.ndarray]:
    """Each ranker's elpd and Pareto k from (chain, draw, ranker), whatever ArviZ's settings."""
    import arviz as az

    dims = ("chain", "draw", "ranker")
    coords = {name: np.arange(size) for name, size in zip(dims, log_likelihood.shape, strict=True)}
    each = xr.Dataset({"y": (dims, log_likelihood)}, coords)
    result = result_from({"posterior": each.sum("ranker"), "log_likelihood": each})
    if IS_PYMC_5:
        score = az.loo(result, pointwise=True, reff=reff, scale="log")
        return score.loo_i.values, score.pareto_k.values
    with az.rc_context({"data.sample_dims": dims[:2], "stats.module": "base"}):
        score = az.loo(result, pointwise=True, reff=reff)
    return score.elpd_i.values, score.pareto_k.values


def trace_of(draws: list[Any], model: pm.Model) -> Any:
    """A chain in memory, from the draws that `pm.sample` gave to its callback."""
    trace = pm.backends.NDArray(model=model)
    kinds = [{key: np.asarray(v).dtype for key, v in own.items()} for own in draws[0].stats]
    trace.setup(len(draws), draws[0].chain, kinds)
    takes_flag = "in_warmup" in inspect.signature(trace.record).parameters
    for draw in draws:
        trace.record(draw.point, draw.stats, **({"in_warmup": draw.tuning} if takes_flag else {}))
    return trace


def find_caller(function: str) -> tuple[int, dict[str, Any]] | None:
    """How many calls up a function of PyMC by this name is running, and its local variables.

    PyMC does not tell a distribution what its density or its draws are wanted for, and has no hook
    for it. None if there is no such call, or if Python keeps no frames. Any variable may be missing
    or of another type.
    """
    frame, depth = inspect.currentframe(), 0
    if frame is None:
        warnings.warn(_NO_FRAMES, RuntimeWarning, stacklevel=1)
    while frame is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if frame.f_code.co_name == function and package in ("pymc", "pymc_extras"):
            with contextlib.suppress(Exception):
                # Since Python 3.13 this is a proxy, which has only part of a dict's behaviour.
                return depth, dict(frame.f_locals)
            return depth, {}
        frame, depth = frame.f_back, depth + 1
    return None


def step_assignment() -> tuple[pm.Model | None, Any]:
    """The model that PyMC is assigning steps for, and the value variables already taken.

    `competence` is given one variable, which does not know what uses it, and under
    `pm.sample(model=m)` no model is in context. So they are read from its caller. Should that fail,
    NUTS gets the supports, which is slower but as right. The second is one object for one call.
    """
    _, known = find_caller("assign_step_methods") or (0, {})
    model, taken = known.get("model"), known.get("assigned_vars")
    if isinstance(model, pm.Model) and isinstance(taken, set | list | tuple):
        return model, taken
    return None, set()


def steps_beside(step: Any) -> list[Any] | None:
    """The other steps that were given to `pm.sample`, if it is now looking at this one."""
    _, known = find_caller("assign_step_methods") or (0, {})
    given = known.get("provided_steps")
    if isinstance(given, list) and any(each is step for each in given):
        return [each for each in given if each is not step]
    return None


def sampling_options() -> dict[str, Any]:
    """Those of the running `pm.sample` that ask for NUTS, or for certain moves."""
    _, known = find_caller("sample") or (0, {})
    steps = known["kwargs"] if isinstance(known.get("kwargs"), dict) else {}
    asked = {name: own for name, own in steps.items() if name != "epl"}
    if isinstance(steps.get("epl"), dict) and steps["epl"].get("moves") is not None:
        asked["moves"] = steps["epl"]["moves"]
    defaults = {"init": "auto", "nuts_sampler": "pymc" if IS_PYMC_5 else None}
    return asked | {x: known[x] for x, usual in defaults.items() if known.get(x, usual) != usual}


def variable_being_observed() -> tuple[pm.Model, Any] | None:
    """The model, and the variable or the container that `pm.observe` or `pm.set_data` is at.

    Should that fail, PyMC refuses a `Rankings` as it does any object that is no array.
    """
    if caller := find_caller("observe"):
        model, name = caller[1].get("model"), getattr(caller[1].get("model_var"), "name", None)
        # PyMC 6 keeps the name in the operation that marks a variable of the model.
        name = getattr(caller[1].get("op"), "name", name)
    else:
        _, known = find_caller("set_data") or (0, {})
        model, name = known.get("self"), known.get("name")
    is_known = isinstance(model, pm.Model) and isinstance(name, str) and name in model.named_vars
    return (model, model[name]) if is_known else None  # type: ignore[index,return-value]


class StatsDtypes:
    """The `stats_dtypes` of a step that can record `lp`, and does if `pm.sample` runs it last.

    PyMC keeps the last step's `model_logp` alone, yet stores zeros for any other that declares one,
    and tells no step where it stands. It reads this as it joins the steps, so that is when the last
    one takes the statistic over. Should that fail, `log_posterior` is still recorded.
    """

    def __get__(self, step: Any, owner: type) -> list[dict[str, Any]]:
        if step is None:
            return []
        compound = (find_caller("__init__") or (0, {}))[1].get("self")
        if isinstance(compound, CompoundStep) and find_caller("sample"):
            step.stats_dtypes_shapes.pop("model_logp", None)
            if compound.methods[-1] is step:
                step.stats_dtypes_shapes["model_logp"] = (np.float64, ())
                compound.stats_dtypes[:] = [
                    {name: dtype for name, dtype in own.items() if name != "model_logp"}
                    for own in compound.stats_dtypes
                ]
        return [{name: dtype for name, (dtype, _) in step.stats_dtypes_shapes.items()}]

    def __set__(self, step: Any, value: Any) -> None:
        """They follow from `stats_dtypes_shapes`."""


def sampling_plan() -> tuple[int | None, bool]:
    """The number of draws, which PyMC 5 tells no step, and whether this is one of its workers.

    Should that fail, a warning about a missed mode comes at a usual number of draws instead.
    """
    if worker := find_caller("_start_loop"):
        return _draws_after(getattr(worker[1].get("self"), "_draws", None), 0), True
    _, known = find_caller("_iter_sample") or (0, {})
    return _draws_after(known.get("draws"), known.get("tune")), False


def _draws_after(total: Any, tune: Any) -> int | None:
    are_counts = isinstance(total, Integral) and isinstance(tune, Integral)
    return int(total - tune) if are_counts and total > tune else None


def outside_sampler() -> str | None:
    """The `nuts_sampler` of the running `pm.sample`, unless PyMC's. It only words an error."""
    _, known = find_caller("sample") or (0, {})
    name = known.get("nuts_sampler")
    return name if isinstance(name, str) and name != "pymc" else None
