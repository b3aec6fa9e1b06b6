"""Is plain Plackett-Luce enough? The evidence of the fitted model, and of the two plain orders."""

import functools
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp, softmax

from pymc_epl.analysis.checks.convergence import ConvergenceWarning
from pymc_epl.analysis.checks.importance import Estimate, estimate_evidence
from pymc_epl.analysis.checks.pooled_evidence import pooled_evidence
from pymc_epl.analysis.draws.by_name import PASS_THE_MODEL
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws, values_of
from pymc_epl.analysis.draws.standard import is_pooled, is_standard, pooled_orders, stored_space
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.ragged import MANY_ITEMS, as_dense
from pymc_epl.core.targets.posterior import Posterior, SupportPrior
from pymc_epl.core.types import Ints
from pymc_epl.design.stored import has_formula
from pymc_epl.step.graph.conjugate import ConjugateVariable, pair_with_orders
from pymc_epl.step.graph.structure import Structure

_LARGEST_ERROR = 0.1
_USE_LOO = "Compare it by LOO instead, with epl.analysis.compare or epl.compare_models."

# Independent factors of the evidence, each with the draws of its order if that is free.
Targets = list[tuple[Posterior, Ints | None]]


def _standard_target(draws: Draws) -> Targets:
    [part], n_items = draws.parts, draws.n_items
    rows, space = Observations.of(as_dense(draws.data)), stored_space(draws.groups, n_items)
    return [(Posterior(rows, space, SupportPrior(np.ones(n_items))), part.rho)]


def _model_targets(draws: Draws) -> Targets:
    model = draws.model
    structure = Structure(model, model.initial_point(random_seed=0))
    paired = {rv: pair_with_orders(structure, rv) for rv in model.free_RVs}
    variables = [ConjugateVariable(structure, rv, pairs) for rv, pairs in paired.items() if pairs]
    covered = {rv for variable in variables for rv in (variable.supports, *variable.orders)}
    others = [rv for rv in model.free_RVs if rv not in covered] + list(model.potentials)
    others += [term.rv for term in structure.terms if term.supports not in covered]
    others += [rv for rv in model.observed_RVs if all(t.rv is not rv for t in structure.terms)]
    if others:
        raise ValueError(
            "The evidence is computed for Gamma or Dirichlet supports and reference orders with "
            f"fixed priors, and this model has `{others[0].name}` in another role. {_USE_LOO}"
        )
    targets: Targets = []
    for variable in variables:
        for block, posterior in zip(variable.blocks, variable.posteriors, strict=True):
            visited = None
            if block.order is not None:
                orders = values_of(draws.groups["posterior"], block.order.name)
                visited = orders.reshape(*draws.shape, -1, variable.n_items)[:, :, block.order_row]
            targets.append((posterior, visited))
    return targets


def _with_order(targets: Targets, *, is_forward: bool) -> Targets:
    fixed: Targets = []
    for posterior, _ in targets:
        rows = posterior.rows
        rho = np.arange(rows.n_items)[:: 1 if is_forward else -1]
        if rows.cost_under(rho) == math.inf:
            return []
        fixed.append((Posterior(rows, Listed(rho), posterior.support_prior), None))
    return fixed


def _total(targets: Targets, rng: np.random.Generator) -> Estimate:
    values, errors = zip(*(estimate_evidence(*target, rng) for target in targets), strict=True)
    return Estimate(math.fsum(values), math.hypot(*errors))


def _conjugate_rows(draws: Draws, rng: np.random.Generator) -> dict[str, Estimate]:
    targets = _standard_target(draws) if draws.model is None else _model_targets(draws)
    models = {
        "fitted": targets,
        "forward": _with_order(targets, is_forward=True),
        "backward": _with_order(targets, is_forward=False),
    }
    return {name: _total(own, rng) for name, own in models.items() if own}


def _pooled_rows(draws: Draws, rng: np.random.Generator) -> dict[str, Estimate]:
    listed, forward = pooled_orders(draws.groups, draws.n_items), np.arange(draws.n_items)
    added = [] if draws.model is None else [*draws.model.basic_RVs, *draws.model.potentials]
    extra = {own.name for own in added} - {"rho", "z", "spread", "y"}
    if listed is None or extra:
        case = "a free order" if listed is None else f"`{min(extra)}`"
        raise ValueError(f"The evidence of pooled supports with {case} is not computed. {_USE_LOO}")

    @functools.cache
    def under(*order: int) -> Estimate:
        return pooled_evidence(draws.ragged, np.array(order), rng)

    values, errors = np.transpose([under(*own) for own in listed.tolist()])
    error = float(np.linalg.norm(softmax(values) * errors))
    rows = {"fitted": Estimate(float(logsumexp(values) - math.log(len(values))), error)}
    return rows | {"forward": under(*forward.tolist()), "backward": under(*forward[::-1].tolist())}


def evidence(idata: Any, *, random_seed: Any = 0, model: pm.Model | None = None) -> pd.DataFrame:
    """The log evidence, and Bayes factors against the forward and the backward order.

    The two plain models keep the fitted model's prior on the supports. The supports are
    integrated out by importance sampling around the modes, to an error of about 0.01. Pooled
    supports need a known order, or a list.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
    random_seed : int or Generator, default 0
    model : pm.Model, optional
        Needed for the prior, unless the result is from `fit`. Its supports must be Gamma or
        Dirichlet, with no hyperpriors, and it may not be a mixture.

    Returns
    -------
    DataFrame
        Rows "fitted", "forward" and "backward": the ``log_evidence``, its ``mcse``, and the
        ``log_bayes_factor`` of the fitted model against that row. Positive favours the fitted
        model, and above 3 (odds of 20 to 1) strongly. A plain order is left out only where it
        would fill the many unreported places of a row in turns with its reported ones.
    """
    draws, rng = read_draws(idata, model=model), np.random.default_rng(random_seed)
    if draws.weights is not None:
        raise ValueError(f"The evidence of a mixture is not computed. {_USE_LOO}")
    if has_formula(draws.groups):
        raise ValueError(f"The evidence of a formula is not computed. {_USE_LOO}")
    if draws.ties is not None or draws.n_items > MANY_ITEMS:
        case = f"past {MANY_ITEMS:,} items" if draws.ties is None else 'under ties="draw"'
        raise ValueError(f"The evidence is not computed {case}. {_USE_LOO}")
    if draws.model is None and not is_standard(draws.groups):
        raise ValueError(f"The evidence needs the prior, which the result lacks. {PASS_THE_MODEL}")
    rows = _pooled_rows(draws, rng) if is_pooled(draws.groups) else _conjugate_rows(draws, rng)
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="model"), ["log_evidence", "mcse"]
    )
    if table["mcse"].max() > _LARGEST_ERROR:
        warnings.warn(
            f"The log evidence has a Monte Carlo error of {table['mcse'].max():.2f}, which may "
            "itself be too low. Trust only large Bayes factors, or compare by LOO.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return table.assign(log_bayes_factor=rows["fitted"].log_evidence - table["log_evidence"])
