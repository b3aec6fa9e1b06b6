"""Results made by hand, whose right answers are known."""

import itertools

import numpy as np
import xarray as xr

from pymc_epl._compat import groups_of, result_from
from pymc_epl.analysis.draws.by_formula import for_rows
from pymc_epl.design.new_rows import Newcomer
from tests import oracle

AWKWARD_NAMES = ["=1+1", "$5 or $\\frac{", "<script>alert(1)</script>", "Crème brûlée\x1b[31m"]


def dataset(variables, coords=None, attrs=None):
    made = xr.Dataset(variables, attrs=attrs)
    return made.assign_coords({dim: range(n) for dim, n in made.sizes.items()} | (coords or {}))


def standard(p, rho, y, *, w=None, available=None, items=None, constrained=True, stats=None):
    """What `fit` returns. Parameters come by (chain, draw, ...)."""
    leading = ("chain", "draw") if w is None else ("chain", "draw", "component")
    variables = {"p": ((*leading, "item"), p), "rho": ((*leading, "stage"), rho)}
    if w is not None:
        variables["w"] = (leading, w)
    names = {"item": list(items or "ABCDEFGHIJKLMNOPQRST"[: p.shape[-1]])}
    attrs = {"epl_standard_model": 1, "epl_constrained": int(constrained)}
    groups = {
        "posterior": dataset(variables, names, attrs),
        "observed_data": dataset({"y": (("ranker", "place"), np.asarray(y))}),
    }
    if available is not None:
        groups["constant_data"] = dataset({"available": (("ranker", "item"), available)}, names)
    if stats:
        groups["sample_stats"] = dataset({k: (("chain", "draw"), v) for k, v in stats.items()})
    return result_from(groups)


def own(y, coords=None, **variables):
    """The result of a user's model. A variable is its draws, or (dims, draws)."""
    posterior = {}
    for name, given in variables.items():
        dims, values = given if isinstance(given, tuple) else (None, given)
        dims = dims or [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        posterior[name] = (("chain", "draw", *dims), values)
    observed = dataset({"y": ([f"y_dim_{axis}" for axis in range(y.ndim)], y)})
    return result_from({"posterior": dataset(posterior, coords), "observed_data": observed})


def constant(value, shape=(2, 100)):
    return np.broadcast_to(value, (*shape, *np.shape(value))).copy()


def around(p, rng, shape=(2, 100), concentration=300):
    rows = [rng.dirichlet(concentration * row, shape) for row in np.atleast_2d(p)]
    return np.stack(rows, axis=2).reshape(*shape, *np.shape(p))


def posterior_of(idata):
    return groups_of(idata)["posterior"]


def for_new_ranker(draws, items, covariates):
    """The draws from which `predict` works, under a formula."""
    return for_rows(draws, Newcomer(draws.design.outline, items, covariates))


def exact_preferences(cases, n_shown=None):
    """Rank and pairwise probabilities by enumeration, for (probability, p, rho) cases."""
    n_items = len(cases[0][1])
    n_shown = n_shown or n_items
    places, wins = np.zeros((n_items, n_shown)), np.zeros((n_items, n_items))
    for ordering in itertools.permutations(range(n_items), n_shown):
        shown = np.isin(range(n_items), ordering)
        mass = sum(
            share * np.exp(oracle.log_probability(ordering, np.log(p), rho, shown))
            for share, p, rho in cases
        )
        places[ordering, range(n_shown)] += mass
        for better, worse in itertools.combinations(ordering, 2):
            wins[better, worse] += mass
    with np.errstate(invalid="ignore"):
        return places / places.sum(axis=1, keepdims=True), wins / (wins + wins.T)
