"""The standard model, and its fit in one call."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_epl.data import Rankings
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.reference_order import ReferenceOrder


def build_model(data: Rankings, *, constrained: bool = True, components: int = 1) -> pm.Model:
    if not isinstance(data, Rankings):
        raise TypeError(
            f"`data` is a {type(data).__name__}, which could hold ranks or orderings. Say which, "
            "with Rankings.from_ranks(data) or Rankings.from_orderings(data), or use read_rankings."
        )
    with pm.Model(coords=data.coords) as model:
        p = pm.Dirichlet("p", np.ones(data.n_items), dims="item")
        rho = ReferenceOrder("rho", data.n_items, constrained=constrained, dims="stage")
        available = None
        if not data.available.all():
            available = pm.Data("available", np.array(data.available), dims=("ranker", "item"))
        EPL("y", p, rho, available=available, observed=data.orderings, dims=("ranker", "place"))
    return model


def fit(
    data: Rankings, *, constrained: bool = True, components: int = 1, **sample_kwargs: Any
) -> Any:
    model = build_model(data, constrained=constrained, components=components)
    defaults = {"chains": 4, "cores": 1, "compute_convergence_checks": False}
    idata = pm.sample(model=model, **defaults | sample_kwargs)
    idata.posterior.attrs |= {"epl_standard_model": 1, "epl_constrained": int(constrained)}
    return idata
