"""Fitting the rival models of a data set, to compare them by LOO."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_epl.analysis.checks.convergence import ConvergenceWarning, diagnostics
from pymc_epl.analysis.checks.loo import compare
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws
from pymc_epl.core.arguments import whole_number
from pymc_epl.data import Rankings
from pymc_epl.distributions.epl import EPL
from pymc_epl.models.standard import fit
from pymc_epl.step.method import EPLStep


def _fit_plain(data: Rankings, rho: np.ndarray, sample_kwargs: dict[str, Any]) -> Draws:
    with pm.Model(coords=data.coords) as model:
        p = pm.Dirichlet("p", np.ones(data.n_items), dims="item")
        available = None if data.available.all() else np.array(data.available)
        EPL("y", p, rho, available=available, observed=data.orderings)
        defaults = {"chains": 4, "cores": 1, "compute_convergence_checks": False}
        return read_draws(pm.sample(step=EPLStep(), **defaults | sample_kwargs), model=model)


def compare_models(
    data: Rankings,
    *,
    components: Iterable[int] = (1,),
    constrained: bool = True,
    plain: bool = True,
    **sample_kwargs: Any,
) -> pd.DataFrame:
    """Fit rival models and rank them by LOO: is plain Plackett-Luce enough, or is one EPL?

    Parameters
    ----------
    data : Rankings
    components : iterable of int, default (1,)
        The numbers of mixture components to try.
    constrained : bool, default True
        As in `fit`.
    plain : bool, default True
        Whether to add Plackett-Luce with the forward order and with the backward order.
    **sample_kwargs
        For `pm.sample`.

    Returns
    -------
    DataFrame
        The table of `analysis.compare`, with rows "forward", "backward", "1 component",
        "2 components" and so on. ``converged`` is false where `analysis.diagnostics` found a
        problem.
    """
    if not isinstance(components, Iterable):
        raise ValueError(f"components is {components!r}. List the numbers to try, as in [1, 2, 3].")
    sizes = list(dict.fromkeys(components))
    for size in sizes:
        whole_number("components", size)
    if not sizes or len(sizes) + plain < 2:
        raise ValueError(f"components is {sizes}, which leaves nothing to compare. Try [1, 2].")
    fits = {}
    with warnings.catch_warnings():
        # Replaced below by one that names the model.
        warnings.simplefilter("ignore", ConvergenceWarning)
        for size in sizes:
            idata = fit(data, constrained=constrained, components=size, **sample_kwargs)
            fits["1 component" if size == 1 else f"{size} components"] = read_draws(idata)
    if plain:
        forward = np.arange(data.n_items)
        fits["forward"] = _fit_plain(data, forward, sample_kwargs)
        fits["backward"] = _fit_plain(data, forward[::-1].copy(), sample_kwargs)
    problems = {name: diagnostics(draws).problems for name, draws in fits.items()}
    for name, found in problems.items():
        if found:
            warnings.warn(f'In the fit "{name}": {found[0]}', ConvergenceWarning, stacklevel=2)
    table = compare(fits)
    return table.assign(converged=[not problems[name] for name in table.index])
