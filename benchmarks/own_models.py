"""Models under plain `pm.sample`. Usage: python benchmarks/own_models.py [SECTION ...]

Each time is the processor time of a whole call, after a short call has compiled. ESS is that of the
worst population parameter.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from common import Timed, main, report, simulate
from formulas import OPTIONS, fitted, least_ess, warmed

import pymc_epl as epl

ORDER = np.array([0, 5, 1, 4, 2, 3])
POPULATION = ["mean", "sd"]


def sampled(model: pm.Model, **options: Any) -> Timed:
    options |= OPTIONS | {"compute_convergence_checks": False}
    return warmed(lambda **sizes: pm.sample(model=model, **options, **sizes))


def rate(run: Timed, names: list[str]) -> float:
    return least_ess(run, names) / run.process


def groups(n_groups: int) -> tuple[np.ndarray, np.ndarray]:
    """50 rankers a group and 6 items, under one order."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(n_groups), 50)
    logits = np.linspace(-1, 1, 6) + rng.normal(0, 0.5, (n_groups, 6))
    return simulate(logits[group], ORDER, len(group), rng), group


def hierarchy(rho: Any, n_groups: int = 20, *, centred: bool = False) -> None:
    orderings, group = groups(n_groups)
    mean, sd = pm.ZeroSumNormal("mean", 2, shape=6), pm.HalfNormal("sd")
    if centred:
        logits = pm.Normal("logits", mean, sd, shape=(n_groups, 6))
    else:
        logits = mean + sd * pm.Normal("z", shape=(n_groups, 6))
    epl.EPL("y", logit_p=logits[group], rho=rho, observed=orderings)


def correlated(rho: Any) -> None:
    orderings, group = groups(20)
    law = {"n": 6, "eta": 2, "sd_dist": pm.HalfNormal.dist(), "store_in_trace": False}
    factor, _, sds = pm.LKJCholeskyCov("factor", **law)
    pm.Deterministic("sd", sds)
    logits = pm.ZeroSumNormal("mean", 2, shape=6) + pm.Normal("z", shape=(20, 6)) @ factor.T
    epl.EPL("y", logit_p=logits[group], rho=rho, observed=orderings)


def regression(rho: Any) -> None:
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(1000, 6, 4))
    truth = np.linspace(-0.5, 0.5, 6) + covariates @ [0.8, -0.5, 0.3, 0.0]
    effects = (covariates.reshape(-1, 4) @ pm.Normal("beta", shape=4)).reshape((1000, 6))
    logits = pm.ZeroSumNormal("mean", shape=6) + effects
    epl.EPL("y", logit_p=logits, rho=rho, observed=simulate(truth, ORDER, 1000, rng))


def model_of(write: Callable[[Any], None], *, is_free: bool) -> pm.Model:
    with pm.Model() as model:
        write(epl.ReferenceOrder("rho", 6) if is_free else ORDER)
    return model


def built() -> None:
    orderings, group = groups(20)
    data = epl.Rankings.from_orderings(orderings)
    data = data.with_covariates({"ranker": range(len(group)), "group": group})
    formula, names = "item + (0 + item | group)", ["b_item", "sd_item|group"]
    theirs = rate(fitted(data, formula=formula), names)
    ours = rate(sampled(epl.build_model(data, formula=formula)), names)
    report("pm.sample on build_model, over fit", f"{ours / theirs:.2f} ({ours:.0f})", "0.7")


def against_nutpie(label: str, write: Callable[[Any], None], names: list[str]) -> None:
    ours = rate(sampled(model_of(write, is_free=True)), names)
    theirs = rate(sampled(model_of(write, is_free=False), nuts_sampler="nutpie"), names)
    report(f"{label}, over nutpie with the order", f"{ours / theirs:.1f} ({ours:.0f})", "3")


def written() -> None:
    against_nutpie("Non-centred hierarchy", hierarchy, POPULATION)
    against_nutpie("Centred hierarchy", lambda rho: hierarchy(rho, centred=True), POPULATION)
    against_nutpie("Regression", regression, ["mean", "beta"])


def unproved() -> None:
    against_nutpie("LKJ covariance", correlated, POPULATION)


def many_groups() -> None:
    few, many = (
        sampled(model_of(lambda rho, n=n: hierarchy(rho, n), is_free=True)) for n in (20, 200)
    )
    report("Time for 200 groups, over that for 20", many.over(few), "12x")


if __name__ == "__main__":
    main([built, written, unproved, many_groups], sys.argv[1:])
