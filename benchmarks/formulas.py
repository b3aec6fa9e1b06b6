"""Formulas. Usage: python benchmarks/formulas.py [SECTION ...]

Each time is that of a whole call, from the data to the result, after a short call has compiled.
"""

import importlib.util
import sys
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from common import Timed, main, report, simulate, timed

import pymc_epl as epl
from pymc_epl.core.orders.algebra import from_choices

FORMULA = "item + a + b + c + d"
OPTIONS = {"chains": 4, "cores": 1, "progressbar": False, "random_seed": 1}


def least_ess(run: Timed, names: list[str]) -> float:
    arrays = (run.result.posterior[name].values for name in names)
    columns = np.concatenate([own.reshape(*own.shape[:2], -1) for own in arrays], axis=-1)
    return min(float(az.ess(column)) for column in np.moveaxis(columns, -1, 0))


def warmed(call: Callable[..., Any], *, warm: bool = True) -> Timed:
    if warm:
        with warnings.catch_warnings(action="ignore"):
            call(draws=5, tune=5)
    return timed(call)


def fitted(data: epl.Rankings, *, warm: bool = True, **model: Any) -> Timed:
    return warmed(lambda **sizes: epl.fit(data, **model, **OPTIONS, **sizes), warm=warm)


def regression_data(n_rankers: int, order: np.ndarray) -> epl.Rankings:
    """8 items, and 4 covariates that vary by ranker and item."""
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(n_rankers, 8, 4))
    liking = np.linspace(-0.5, 0.5, 8) + covariates @ [0.8, -0.5, 0.3, 0.0]
    data = epl.Rankings.from_orderings(simulate(liking, order, n_rankers, rng))
    table = data.to_frame()[["ranker", "item"]]
    table[[*"abcd"]] = covariates.reshape(-1, 4)
    return data.with_covariates(table)


def plain_fit(data: epl.Rankings, **options: Any) -> Any:
    """The same model under the forward order, with the covariates sorted by stage beforehand."""
    values = data.to_frame()[[*"abcd"]].to_numpy().reshape(len(data), 8, 4)
    spreads = np.sqrt(values.var(axis=1).mean(axis=0))
    design = np.concatenate([np.broadcast_to(np.eye(8)[:, 1:], (len(data), 8, 7)), values], axis=-1)
    design = np.take_along_axis(design, data.orderings[:, ::-1, None], axis=1)
    with pm.Model():
        beta = pm.Normal("beta", 0, 2.5 / np.append(np.ones(7), spreads))
        logits = (design.reshape(-1, 11) @ beta).reshape((len(data), 8))
        pm.Potential("y", (logits - pt.log(pt.exp(logits).cumsum(axis=1))).sum())
        return pm.sample(compute_convergence_checks=False, **OPTIONS, **options)


def regression() -> None:
    data = regression_data(1000, np.arange(8))
    ours = fitted(data, formula=FORMULA, order="forward")
    ess = least_ess(ours, [f"b_{name}" for name in ("item", *"abcd")])
    report("Fixed order", f"ESS {ess:,.0f} in {ours}")
    for sampler in ("pymc", "nutpie")[: 1 + bool(importlib.util.find_spec("nutpie"))]:
        theirs = warmed(lambda own=sampler, **sizes: plain_fit(data, nuts_sampler=own, **sizes))
        report(
            f"Plain PyMC, NUTS of {sampler}", f"ESS {least_ess(theirs, ['beta']):,.0f} in {theirs}"
        )
        gain = theirs.over(ours, ess / least_ess(theirs, ["beta"]))
        report(f"ESS per second against {sampler}", gain, "5x" * (sampler == "pymc"))
    report("Free order against fixed", fitted(data, formula=FORMULA).over(ours), "3x")
    turning = regression_data(1000, from_choices(np.arange(7) % 2 == 0))
    free = fitted(turning, formula=FORMULA, warm=False)
    report("The same, on data whose order alternates", free.over(ours), "3x")


def group_data(n_groups: int) -> epl.Rankings:
    """50 rankers a group and 6 items. Each group has its own likings and its own order."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(n_groups), 50)
    liking = np.linspace(-1, 1, 6) + rng.normal(0, 0.5, (n_groups, 6))
    orders = from_choices(rng.random((n_groups, 5)) < 0.5)
    logits = np.where(orders[:, :1] == 0, liking, -liking)
    data = epl.Rankings.from_orderings(simulate(logits[group], orders[group], len(group), rng))
    return data.with_covariates({"ranker": range(len(group)), "group": group})


def groups() -> None:
    model = {"formula": "item + (0 + item | group)", "order_by": "group"}
    few, many = (fitted(group_data(n), **model, warm=n == 20) for n in (20, 200))
    for count, own in ((20, few), (200, many)):
        ess = least_ess(own, ["b_item", "sd_item|group"])
        report(f"{count} groups, each with its order", f"ESS {ess:,.0f} in {own}")
    report("200 groups against 20, tuning included", many.over(few), "10x")


def rankers() -> None:
    runs, peaks = [], []
    for count in (1000, 10_000):
        data = regression_data(count, np.arange(8))
        runs.append(fitted(data, formula=FORMULA, warm=count == 1000))
        # Tracing slows a fit, so memory has a run of its own. One chain holds as much at a time.
        tracemalloc.start()
        epl.summary(epl.fit(data, formula=FORMULA, **OPTIONS | {"chains": 1}))
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    report("Time, 10,000 rankers against 1,000", f"{runs[1].over(runs[0])} ({runs[1]})", "12x")
    memory = f"{peaks[1] / peaks[0]:.1f}x ({peaks[1]:,.0f} MB against {peaks[0]:,.0f})"
    report("Peak memory of a fit and its summary", memory, "12x")


def tastes() -> None:
    rng = np.random.default_rng(0)
    logits = np.linspace(1, -1, 5) + rng.normal(size=(200, 5))
    data = epl.Rankings.from_orderings(simulate(logits, np.arange(5), 200, rng))
    run = fitted(data, formula="item + (0 + item | ranker)", order="forward", warm=False)
    ess = least_ess(run, ["sd_item|ranker"]) / 2
    report(f"200 rankers with a ranking each, {run}: the sd's ESS in 2,000", f"{ess:.0f}", "200")


def calibration() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.formulas.calibration import p_values

    for name, value in p_values(1000).items():
        report(f"Calibration on 1,000 data sets, p-value for {name}", f"{value:.3f}", "0.001")


if __name__ == "__main__":
    main([regression, groups, rankers, tastes, calibration], sys.argv[1:])
