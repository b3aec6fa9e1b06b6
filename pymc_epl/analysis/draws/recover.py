"""Exact draws of the order that a `MarginalEPL` summed out."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from scipy.special import softmax

from pymc_epl._compat import UNCOMPILED, groups_of, set_group
from pymc_epl.analysis.draws.replay import Replay
from pymc_epl.core.dense import Dense
from pymc_epl.core.modes.audit import SupportAudit
from pymc_epl.core.modes.likelihood import pooled_posterior
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import TopOrBottom
from pymc_epl.core.types import Ints
from pymc_epl.distributions.marginal import MarginalEPLRV
from pymc_epl.step.graph.queries import depends_on
from pymc_epl.step.sweeps.watch import WORRYING_MASS, MissedModeWarning


def _find_sample(model: pm.Model, var_name: str | None) -> Any:
    samples = {rv.name: rv for rv in model.observed_RVs if isinstance(rv.owner.op, MarginalEPLRV)}
    if var_name is None and len(samples) == 1:
        [var_name] = samples
    if var_name not in samples:
        raise ValueError(
            f"The model's observed MarginalEPL variables are {list(samples)}, and var_name is "
            f"{var_name!r}. Name one of them with `var_name`."
        )
    return samples[var_name]


def _unseen_mass(rows: Observations, space: TopOrBottom, firsts: Ints) -> float:
    """That of a first place which no draw has, for one set of supports under a flat prior."""
    if np.ptp(firsts):
        return 0.0
    with np.errstate(all="ignore"):
        modes = SupportAudit(pooled_posterior(rows, space)).modes()
    masses = softmax([mode.log_mass for mode in modes])
    return float(masses @ [mode.firsts[0] != firsts.flat[0] for mode in modes])


def recover_reference_order(
    idata: Any,
    *,
    model: pm.Model | None = None,
    var_name: str | None = None,
    name: str = "rho",
    log_likelihood: bool = False,
    random_seed: Any = None,
) -> Any:
    """Add to each posterior draw of a `MarginalEPL` model an exact draw of the order.

    NUTS stays in the mode where it starts. If all draws fill the same place first, and the
    rankings themselves leave real mass to the other, a warning says so.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The fit. It is changed in place.
    model : pm.Model, optional
        By default the model in context.
    var_name : str, optional
        The `MarginalEPL` variable, if the model has several.
    name : str, default "rho"
        The name of the order in the posterior.
    log_likelihood : bool, default False
        Whether to store each ranking's log likelihood given the order too, as `az.loo` needs.
    random_seed : int or Generator, optional

    Returns
    -------
    InferenceData or DataTree
        `idata`.
    """
    model = pm.modelcontext(model)
    sample = _find_sample(model, var_name)
    if name in model.named_vars:
        raise ValueError(f"The model already has a variable `{name}`. Choose another `name`.")
    logits, p_top, _ = sample.owner.op.dist_params(sample.owner)
    inputs = list(depends_on([logits, p_top], set(model.basic_RVs)))
    function = pytensor.function(inputs, [logits, p_top], mode=UNCOMPILED)
    replay = Replay(model, groups_of(idata))  # refuses data that changed since the fit
    observed = {rv: replay.observed(rv) for rv in model.observed_RVs}
    posterior = idata.posterior
    draws = {
        rv: posterior[rv.name].transpose("chain", "draw", ...).values
        for rv in inputs
        if rv not in observed
    }
    *batch, n_rankings, n_items = observed[sample].shape
    n_chains, n_draws = posterior.sizes["chain"], posterior.sizes["draw"]
    orders = np.empty((n_chains, n_draws, *batch, n_items), dtype=np.int64)
    each = np.empty((n_chains, n_draws, *batch, n_rankings if log_likelihood else 0))
    rng = np.random.default_rng(random_seed)
    prepared: dict[tuple[int, ...], tuple[Observations, Any]] = {}
    spaces: dict[tuple[int, ...], TopOrBottom] = {}
    for draw in np.ndindex(n_chains, n_draws):
        tables, tops = function(
            *(draws[rv][draw] if rv in draws else observed[rv] for rv in inputs)
        )
        tables = np.broadcast_to(tables, (*batch, *tables.shape[-2:]))
        tops = np.broadcast_to(tops, (*batch, n_items - 1))
        for part in np.ndindex(*batch):
            table = np.array(tables[part], dtype=np.float64)
            if part not in prepared:
                orderings, sources = observed[sample][part], np.arange(n_rankings) % len(table)
                prepared[part] = Observations.distinct(Dense.of(orderings), sources)[::2]
            rows, kinds = prepared[part]
            space = spaces[part] = TopOrBottom(tops[part])
            rho = orders[draw + part] = space.draw(space.table(rows, table)[0], rng)[0]
            if log_likelihood:
                each[draw + part] = rows.each_log_likelihood(table, rho)[0][kinds]

    given = model.named_vars_to_dims.get(sample.name)
    defaults = [f"{sample.name}_dim_{axis}" for axis in range(len(batch) + 1)]
    *batch_dims, ranker = defaults if given is None else given[:-1]
    stage = "stage" if posterior.sizes.get("stage", n_items) == n_items else f"{name}_stage"
    leading = ("chain", "draw", *batch_dims)
    set_group(
        idata, "posterior", {name: xr.DataArray(orders, {stage: range(n_items)}, (*leading, stage))}
    )
    if log_likelihood:
        coords = {"chain": posterior["chain"].values, "draw": posterior["draw"].values}
        set_group(
            idata, "log_likelihood", {sample.name: xr.DataArray(each, coords, (*leading, ranker))}
        )
    firsts = np.moveaxis(orders[..., 0], (0, 1), (-2, -1))
    unseen = max(_unseen_mass(prepared[at][0], spaces[at], firsts[at]) for at in spaces)
    if unseen >= WORRYING_MASS:
        warnings.warn(
            f"Every draw of `{name}` fills the same place first, but under a flat prior on the "
            f"supports these rankings give the other end about {unseen:.0%}. Unless your prior "
            "rules that out, the sampler has missed a mode. Write the model with EPL and a "
            "ReferenceOrder, and pm.sample will jump between the modes.",
            MissedModeWarning,
            stacklevel=2,
        )
    return idata
