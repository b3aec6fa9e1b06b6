"""Groups and covariates. Usage: python benchmarks/hierarchies.py [SECTION ...]"""

import sys
from typing import Any

import numpy as np
import pymc as pm
from common import Run, main, report, run, simulate
from plain_pymc import dispersed_choices, plain_likelihood, plain_order
from scipy.special import softmax

import pymc_epl as epl
from pymc_epl.core.orders.algebra import from_choices


def group_model(n_groups: int, *, gamma: bool, plain: bool = False) -> pm.Model:
    """50 rankers a group and 6 items. Supports are pooled, and each group has its own order."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(n_groups), 50)
    logits = np.linspace(-1, 1, 6) + rng.normal(0, 0.5, (n_groups, 6))
    orders = from_choices(rng.random((n_groups, 5)) < 0.5)
    orderings = simulate(logits[group], orders[group], len(group), rng)
    with pm.Model() as model:
        if gamma:
            mean = pm.Dirichlet("mean", np.full(6, 2.0))
            p = pm.Gamma("p", pm.Gamma("pooling", 2, 0.1) * mean, 1, shape=(n_groups, 6))
        else:
            mean = pm.ZeroSumNormal("mean", shape=6)
            offset = pm.ZeroSumNormal("offset", shape=(n_groups, 6))
            logit_p = mean + pm.HalfNormal("spread") * offset
            p = pm.Deterministic("p", pm.math.exp(logit_p))
        if plain:
            plain_likelihood(p[group], plain_order(6, (n_groups,))[group], orderings)
        else:
            rho = epl.ReferenceOrder("rho", 6, shape=(n_groups, 6))
            supports = {"p": p[group]} if gamma else {"logit_p": logit_p[group]}
            epl.EPL("y", rho=rho[group], observed=orderings, **supports)
    return model


def regression_model(*, plain: bool = False) -> pm.Model:
    """1,000 rankers, 8 items and 4 covariates that vary by ranker and item."""
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(1000, 8, 4))
    logits = np.linspace(-0.5, 0.5, 8) + covariates @ rng.normal(0, 0.5, 4)
    orderings = simulate(logits, from_choices(rng.random(7) < 0.5), 1000, rng)
    with pm.Model() as model:
        effects = (covariates.reshape(-1, 4) @ pm.Normal("beta", shape=4)).reshape((1000, 8))
        logit_p = pm.ZeroSumNormal("intercept", shape=8) + effects
        if plain:
            plain_likelihood(pm.math.exp(logit_p), plain_order(8), orderings)
        else:
            epl.EPL("y", logit_p=logit_p, rho=epl.ReferenceOrder("rho", 8), observed=orderings)
    return model


def coefficients(idata: Any) -> np.ndarray:
    supports = softmax(idata.posterior["intercept"].values, axis=-1)
    return np.concatenate([supports, idata.posterior["beta"].values], axis=-1)


def compare(label: str, ours: Run, theirs: Run) -> None:
    report(f"{label}: R-hat", f"{ours.rhat:.3f} (plain PyMC {theirs.rhat:.2f})", "1.01")
    figures = (
        f"{ours.ess_per_second / theirs.ess_per_second:,.0f}x "
        f"({ours.ess_per_second:.1f} against {theirs.ess_per_second:.2f})"
    )
    report(f"{label}: ESS per second", figures, "20x")
    report(f"{label}: draws per second", f"{theirs.sweep_seconds / ours.sweep_seconds:.1f}x")


def groups() -> None:
    for gamma, label in ((True, "20 Gamma groups"), (False, "20 non-centred groups")):
        ours = run(group_model(20, gamma=gamma), 2000)
        starts = dispersed_choices((20, 5))
        theirs = run(group_model(20, gamma=gamma, plain=True), 300, tune=300, initvals=starts)
        compare(label, ours, theirs)


def regression() -> None:
    ours = run(regression_model(), 1000, measured=coefficients)
    starts = dispersed_choices((7,))
    theirs = run(regression_model(plain=True), 1000, measured=coefficients, initvals=starts)
    compare("Regression", ours, theirs)


def many_groups() -> None:
    for gamma, label in ((True, "Gamma"), (False, "non-centred")):
        few, many = (run(group_model(n, gamma=gamma), 400, tune=400, chains=1) for n in (20, 200))
        figures = f"{many.sweep_seconds / few.sweep_seconds:.1f}x, with tuning"
        report(f"Time per draw, 200 {label} groups against 20", figures, "10x")


if __name__ == "__main__":
    main([groups, regression, many_groups], sys.argv[1:])
