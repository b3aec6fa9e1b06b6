"""The standard model, and its fit in one call."""

from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm

from pymc_epl.analysis.checks.convergence import warn_if_unreliable
from pymc_epl.analysis.draws.relabel import relabel
from pymc_epl.data import Rankings
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.models.sampling import check_options, sample, survived, warnings_not_raised


def build_model(data: Rankings, *, constrained: bool = True, components: int = 1) -> pm.Model:
    """The model of Mollica and Tardella (2018), or a mixture of such models.

    Its variables are the supports ``p`` (Dirichlet(1): the paper's Gamma(1, 1) supports,
    normalised), the order ``rho`` (uniform), the data ``y``, and in a mixture the weights ``w``
    (Dirichlet(1)).

    Parameters
    ----------
    data : Rankings
        From `read_rankings`, `Rankings.from_ranks` or `Rankings.from_orderings`.
    constrained : bool, default True
        Whether each stage fills the best or the worst open place.
    components : int, default 1
        The number of populations, each with its own supports and order.
    """
    if not isinstance(data, Rankings):
        raise TypeError(
            f"`data` is a {type(data).__name__}, which could hold ranks or orderings. Say which, "
            "with Rankings.from_ranks(data) or Rankings.from_orderings(data), or use read_rankings."
        )
    if not isinstance(components, Integral) or components < 1:
        raise ValueError(f"components={components!r} is not a count. Use a whole number from 1.")
    batch = {"component": range(components)} if components > 1 else {}
    with pm.Model(coords={**data.coords, **batch}) as model:
        p = pm.Dirichlet("p", np.ones(data.n_items), dims=(*batch, "item"))
        rho = ReferenceOrder("rho", data.n_items, constrained=constrained, dims=(*batch, "stage"))
        available = None
        if not data.available.all():
            available = pm.Data("available", np.array(data.available), dims=("ranker", "item"))
        observations = {"observed": data.orderings, "dims": ("ranker", "place")}
        if components == 1:
            EPL("y", p, rho, available=available, **observations)
        else:
            w = pm.Dirichlet("w", np.ones(components), dims="component")
            shown = None if available is None else available[:, None]
            pm.Mixture("y", w, EPL.dist(p, rho, available=shown), **observations)
    return model


def fit(
    data: Rankings, *, constrained: bool = True, components: int = 1, **sample_kwargs: Any
) -> Any:
    """Sample `build_model`, and warn if the result cannot be trusted.

    Parameters
    ----------
    data, constrained, components
        As for `build_model`.
    **sample_kwargs
        For `pm.sample`. The default is four chains in one process, as a draw usually costs less
        than sending it between processes.

    Returns
    -------
    InferenceData or DataTree
        As from `pm.sample`. A mixture's components are relabelled, the heaviest first.

    Notes
    -----
    Once there are draws, they are returned. After Ctrl-C they are the chains that had finished, or
    else the draws so far; a warning and `summary` say so. Warnings are shown and never raised.
    `var_names` that leave a variable out, and ``return_inferencedata=False``, are refused at once.
    """
    model = build_model(data, constrained=constrained, components=components)
    check_options(model, sample_kwargs)
    with warnings_not_raised():
        idata = sample(model, sample_kwargs)
        idata.posterior.attrs |= {"epl_standard_model": 1, "epl_constrained": int(constrained)}
        if components > 1:
            with survived("relabelling the components with epl.relabel", idata):
                relabel(idata)
        with survived("checking them with epl.analysis.diagnostics", idata):
            warn_if_unreliable(idata)
    return idata
