"""The standard model, and its fit in one call."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm

from pymc_epl.analysis.checks.convergence import warn_if_unreliable
from pymc_epl.analysis.draws.design import Design
from pymc_epl.analysis.draws.relabel import relabel
from pymc_epl.analysis.draws.repeats import ignored_repeats
from pymc_epl.analysis.draws.standard import reading_marks
from pymc_epl.core.orders.limits import check_supported
from pymc_epl.data import Rankings
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.observed import register_design, register_rankers
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.models import many
from pymc_epl.models.chains import check_trace, memory_left
from pymc_epl.models.formulas import asks_for_formula
from pymc_epl.models.orders import OrderChoice, choose_orders, warn_if_slow
from pymc_epl.models.sampling import check_options, sample, survived, warnings_not_raised
from pymc_epl.models.trace import standard_trace


def _check(data: Rankings, components: int) -> None:
    if not isinstance(data, Rankings):
        raise TypeError(
            f"`data` is a {type(data).__name__}, which could hold ranks or orderings. Say which, "
            "with Rankings.from_ranks(data) or Rankings.from_orderings(data), or use read_rankings."
        )
    if not isinstance(components, Integral) or components < 1:
        raise ValueError(f"components={components!r} is not a count. Use a whole number from 1.")
    if 8.0 * components * (data.n_items + components) > memory_left():
        raise ValueError(f"components={components:,} is more than the memory can hold. Use fewer.")
    if components > 1 and data.weights is not None:
        raise ValueError(
            "A mixture takes no survey weights, as a ranker who counts for a fraction cannot be "
            "given to a component. Leave out `weights` or `components`; the weighted mean of "
            "epl.analysis.memberships then estimates the population's shares."
        )


def _model(data: Rankings, choice: OrderChoice, components: int) -> pm.Model:
    if components == 1 and many.needs_ragged_model(data, choice.orders):
        return many.ragged_model(data)
    batch, dense = {"component": range(components)} if components > 1 else {}, data._dense
    check_supported(dense, choice.space(data.n_items))
    with pm.Model(coords={**data.coords, **batch}) as model:
        p = pm.Dirichlet("p", np.ones(data.n_items), dims=(*batch, "item"))
        rho = ReferenceOrder(
            "rho",
            data.n_items,
            constrained=choice.constrained,
            among=choice.orders,
            dims=(*batch, "stage"),
        )
        observations = {"observed": dense.orderings, "dims": ("ranker", "place")}
        design = register_design("y", dense, observations["dims"], with_mask=False)
        register_rankers("y", data)
        if not dense.available.all():
            shown = np.array(dense.available)
            design["available"] = pm.Data("available", shown, dims=("ranker", "item"))
        if components == 1:
            EPL("y", p, rho, **design, **observations)
        else:
            w = pm.Dirichlet("w", np.ones(components), dims="component")
            design = {name: values[:, None] for name, values in design.items()}
            pm.Mixture("y", w, EPL.dist(p, rho, **design), **observations)
    return model


def _check_run(
    model: pm.Model, data: Rankings, choice: OrderChoice, components: int, options: dict[str, Any]
) -> None:
    check_options(model, options)
    n_tune, n_draws = (options.get(name) or 1000 for name in ("tune", "draws"))
    n_chains = options.get("chains") or 4
    check_trace(model, len(data), options)
    warn_if_slow(data, choice, (n_tune + n_draws) * n_chains, components)


def _warn_of_repeats(data: Rankings, design: Design | None) -> None:
    if problem := ignored_repeats(data._repeated_rankers, design):
        warnings.warn(problem, stacklevel=3)


def build_model(
    data: Rankings,
    *,
    constrained: bool = True,
    components: int = 1,
    order: Any = None,
    formula: str | None = None,
    order_by: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The model of Mollica and Tardella (2018), or a mixture of such models.

    Its variables are the supports ``p`` (Dirichlet(1): the paper's Gamma(1, 1) supports,
    normalised), the order ``rho`` (uniform), the data ``y``, and in a mixture the weights ``w``
    (Dirichlet(1)). With a formula, each term's coefficients take the place of ``p``.

    Parameters
    ----------
    data : Rankings
        From `read_rankings`, `Rankings.from_ranks` or `Rankings.from_orderings`.
    constrained : bool, default True
        Whether each stage fills the best or the worst open place.
    components : int, default 1
        The number of populations, each with its own supports and order.
    order : str, array_like or list of these, optional
        "forward", "backward", an order of 0-based places, or several with equal prior mass. By
        default the order is free; where ties or unreported places are too many for that, it is
        forward or backward, and a warning says so. Pairs, single choices, draws and over 1,000
        items get the forward order.
    formula : str, optional
        The right-hand side of a Bambi formula over the columns of ``data.to_frame()``, such as
        ``"price + item:age + (1 | item)"``. It runs as code, so use only one that you trust.
    order_by : str, optional
        A column whose groups each get an order, partly pooled. The default formula is "item".
    priors : mapping, optional
        By term: a scale, or a distribution such as ``pm.Normal.dist(0, 10)``. That of a group term
        is the prior of its sd.
    """
    _check(data, components)
    choice = choose_orders(data, order, constrained=constrained, is_grouped=order_by is not None)
    if asks_for_formula(formula, order_by, priors, components):
        from pymc_epl.models.formulas.model import formula_model

        return formula_model(data, choice, formula, order_by, priors)[0]
    return _model(data, choice, components)


def fit(
    data: Rankings,
    *,
    constrained: bool = True,
    components: int = 1,
    order: Any = None,
    formula: str | None = None,
    order_by: str | None = None,
    priors: Mapping[str, Any] | None = None,
    **sample_kwargs: Any,
) -> Any:
    """Sample `build_model`, and warn if the result cannot be trusted.

    Parameters
    ----------
    data, constrained, components, order, formula, order_by, priors
        As for `build_model`.
    **sample_kwargs
        For `pm.sample`. The default is four chains in one process, as a draw usually costs less
        than sending it between processes. One population under a fixed order is sampled by
        compiled Hamiltonian steps, which also take `thin`.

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
    _check(data, components)
    choice = choose_orders(data, order, constrained=constrained, is_grouped=order_by is not None)
    if asks_for_formula(formula, order_by, priors, components):
        from pymc_epl.models.formulas.fitting import fit_formula
        from pymc_epl.models.formulas.model import formula_model

        model, design = formula_model(data, choice, formula, order_by, priors)
        _check_run(model, data, choice, components, sample_kwargs)
        _warn_of_repeats(data, design)
        return fit_formula(model, design, data, choice, sample_kwargs)
    rows = many.compiled_rows(data, choice.orders, sample_kwargs) if components == 1 else None
    if rows is None:
        model = _model(data, choice, components)
        _check_run(model, data, choice, components, sample_kwargs)
    _warn_of_repeats(data, None)
    with warnings_not_raised():
        if rows is None or choice.orders is None:
            idata = sample(model, sample_kwargs, standard_trace(model))
        else:
            idata = many.sample_compiled(data, rows, choice.orders, sample_kwargs)
        idata.posterior.attrs |= choice.attributes | reading_marks(data)
        if components > 1:
            with survived("relabelling the components with epl.relabel", idata):
                relabel(idata)
        with survived("checking them with epl.analysis.diagnostics", idata):
            warn_if_unreliable(idata)
    return idata
