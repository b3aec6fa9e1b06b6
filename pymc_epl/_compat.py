"""All that differs between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.op import Op

IS_PYMC_5 = int(pm.__version__.split(".")[0]) < 6

# For graphs that are evaluated once, where compiling would cost more than it saves.
UNCOMPILED = Mode(linker="py", optimizer=None)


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


def compare_by_loo(results: Iterable[tuple[str, Any, float]]) -> pd.DataFrame:
    """`az.compare` on (name, result, relative ESS) triples, with the same columns on both lines."""
    import arviz as az

    scores = {name: az.loo(result, pointwise=True, reff=reff) for name, result, reff in results}
    if IS_PYMC_5:
        table = az.compare(scores, ic="loo").rename(columns={"elpd_loo": "elpd", "p_loo": "p"})
    else:
        table = az.compare(scores, round_to="none")
    table = table[["rank", "elpd", "se", "p", "elpd_diff", "dse", "weight"]].astype(float)
    return table.assign(
        rank=range(len(table)),
        elpd_diff=table["elpd"] - table["elpd"].max(),
        max_pareto_k=[float(scores[name].pareto_k.max()) for name in table.index],
    ).rename_axis("model")
