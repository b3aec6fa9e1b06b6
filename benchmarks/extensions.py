"""Beyond the paper's model. Usage: python benchmarks/extensions.py [SECTION ...]"""

import sys
import time
from functools import partial

import arviz as az
import numpy as np
from common import data_file, main, real_orderings, report, run, standard_model, timed, yardstick

import pymc_epl as epl


def unrestricted() -> None:
    for name in ("n_50_K_5", "n_50_K_10", "n_500_K_20"):
        orderings = real_orderings(f"unrestricted/{name}.ssv")
        result = run(standard_model(orderings, constrained=False), 1500)
        figures = f"{result.ess_per_draw:.2f} (R-hat {result.rhat:.3f})"
        report(f"ESS per draw, unrestricted {name}", figures, "0.4")
    report("One draw at K=20, N=500", f"{result.sweep_seconds / yardstick(orderings):.1f}", "10")


def unrestricted_fit() -> None:
    """Through the public interface alone, so that it also runs on release 0.1."""
    data = epl.Rankings.from_orderings(real_orderings("unrestricted/n_50_K_10.ssv"))
    options = {"constrained": False, "progressbar": False, "random_seed": 1}
    epl.fit(data, draws=200, tune=200, **options)
    start = time.perf_counter()
    idata = epl.fit(data, draws=5000, **options)
    seconds, ess = time.perf_counter() - start, float(az.ess(idata, var_names=["p"])["p"].min())
    report("n_50_K_10, a whole fit of 4 x 5,000", f"{ess / seconds:,.0f} ESS per second")


def top_k() -> None:
    ballots = epl.read_rankings(data_file("apa.csv"), unranked="below").orderings
    every, complete = (
        run(standard_model(rows), 1000) for rows in (ballots, ballots[ballots[:, -1] >= 0])
    )
    figures = f"{every.seconds / complete.seconds:.1f}x ({every.seconds:.2f} s)"
    report("All APA ballots, against the complete ones", figures, "5x")


def subsets() -> None:
    for name in ("nascar.csv", "cities.soi"):
        result = run(epl.build_model(epl.read_rankings(data_file(name), unranked="unseen")), 1000)
        report(f"R-hat, {name}", f"{result.rhat:.3f} ({result.seconds:.0f} s)", "1.01")


def mixture() -> None:
    def relabelled(idata: object) -> np.ndarray:
        return epl.relabel(idata, model=model).posterior["w"].values

    orderings = real_orderings("sushi.csv")
    model = standard_model(orderings, components=5)
    one, five = run(standard_model(orderings), 1000), run(model, 1000, measured=relabelled)
    report("Sushi, a draw of 5 components", f"{five.sweep_seconds / one.sweep_seconds:.1f}x", "15x")
    levels = five.idata.sample_stats["lp"].mean("draw").values.round(1).tolist()
    data, options = epl.Rankings.from_orderings(orderings), {"progressbar": False, "random_seed": 1}
    single, whole = (timed(partial(epl.fit, data, components=n, **options)) for n in (1, 5))
    report("A whole fit of 5 components", f"{whole.over(single)} ({whole})", "15x")
    report("Its weights' R-hat", f"{five.rhat:.3f} (ESS {five.ess:.0f}; log posteriors {levels})")


if __name__ == "__main__":
    main([unrestricted, unrestricted_fit, top_k, subsets, mixture], sys.argv[1:])
