"""Leaderboards beside their peers. Needs evalica and choix, and PYMC_EPL_TEST_DATA.

Each fit is timed whole, with warm caches, and is run longer until it has the effective draws asked.
"""

import itertools
import math
import multiprocessing
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from common import Timed, best_time, data_file, main, report, timed

import pymc_epl as epl
from pymc_epl.inference.race_density import RaceDensity, informative_rows

warnings.filterwarnings("ignore", message=".*(forward|never meet|misspelt)")
PAIRS: dict[str, Any] = {"layout": "pairs", "columns": ["left", "right", "winner"]}
SUPPORTS = "dirichlet", "pooled"
LARGE = 10_000, 300_000


def worst_ess(log_p: Any) -> float:
    strengths = (log_p - log_p.mean(log_p.dims[-1])).to_dataset(name="strength")
    return float(az.ess(strengths)["strength"].min())


def fit_until(data: epl.Rankings, wanted: int, **options: Any) -> Timed:
    options |= {"progressbar": False, "random_seed": 1}
    epl.fit(data, draws=200, **options)
    draws = wanted // 4
    while True:
        run = timed(lambda draws=draws: epl.fit(data, draws=draws, **options))
        if (ess := worst_ess(np.log(run.result.posterior["p"]))) >= wanted:
            return run._replace(result=f"4 x {draws} draws, worst ESS {ess:.0f}")
        draws = math.ceil(draws * min(2.0, 1.1 * wanted / ess))


def battles() -> None:
    import evalica

    table = pd.read_csv(data_file("battles.csv")).query("winner != 'tie'")
    winners = [evalica.Winner.X if own == "left" else evalica.Winner.Y for own in table["winner"]]

    def bootstrap(n: int) -> Any:
        options = {"n_resamples": n, "bootstrap_method": "percentile", "random_state": 1}
        return evalica.bootstrap(
            evalica.bradley_terry, table["left"], table["right"], winners, **options
        )

    bootstrap(10)
    peer = timed(lambda: bootstrap(1000))
    report("battles: evalica, 1,000 bootstraps", str(peer))
    for supports in SUPPORTS:
        ours = fit_until(epl.read_rankings(table, **PAIRS), 1000, supports=supports)
        report(f"battles, {supports}: fit, {ours.result}", str(ours))
        report(f"battles, {supports}: times as fast", peer.over(ours), "20x")


def races() -> None:
    import choix

    for unplaced in ("unseen", "below"):
        data = epl.read_rankings(
            data_file("f1_results.csv"),
            columns=["raceId", "driverId", "position"],
            layout="long",
            unranked="unseen",
            unplaced=unplaced,
            spoiled="skip",
            ties="hidden",
        )
        if unplaced == "unseen":  # choix knows neither ties nor unplaced items
            frame = data.to_frame().sort_values("rank", kind="stable")
            codes = pd.Series(pd.Index(data.items).get_indexer(frame["item"]), frame["ranking"])
            lists = [own.tolist() for _, own in codes.groupby(level=0)]
            n_items = data.n_items
            peer = timed(lambda n=n_items, x=lists: choix.ilsr_rankings(n, x, alpha=0.01))
            report(f"f1, {n_items} items: choix, ilsr_rankings", str(peer))
        for supports in SUPPORTS:
            ours = fit_until(data, 400, order="forward", supports=supports)
            case = f"f1, unplaced {unplaced}, {supports}"
            report(f"{case}: fit, {ours.result}", str(ours))
            report(f"{case}: time over choix's", ours.over(peer), "at most 2x")


def random_pairs(n_items: int, n_pairs: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    strengths, left = rng.normal(size=n_items), rng.integers(n_items, size=n_pairs)
    right = (left + rng.integers(1, n_items, size=n_pairs)) % n_items
    wins = rng.logistic(size=n_pairs) < strengths[left] - strengths[right]
    return pd.DataFrame({"left": left, "right": right, "winner": np.where(wins, "left", "right")})


def _large_fit() -> tuple[Timed, Timed, Timed, float]:
    options = {"progressbar": False, "random_seed": 1, "draws": 250, "supports": "dirichlet"}
    epl.fit(epl.read_rankings(random_pairs(1100, 20_000), **PAIRS), **options)
    table = random_pairs(*LARGE)
    read = timed(lambda: epl.read_rankings(table, **PAIRS))
    run = timed(lambda: epl.fit(read.result, **options))
    board = timed(lambda: len(epl.analysis.leaderboard(run.result)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    ess = worst_ess(np.log(run.result.posterior["p"]))
    return read._replace(result=None), run._replace(result=ess), board, peak


def large() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        read, ours, board, peak = fresh.submit(_large_fit).result()
    report("10,000 items, 300,000 pairs: read", str(read))
    report("the same: fit, 4 x 250 draws", str(ours))
    report("the same: leaderboard", str(board))
    report("the same: peak memory", f"{peak / 1e9:.2f} GB", "under 2 GB")
    report("the same: worst ESS per draw", f"{ours.result / 1000:.2f}", "at least 0.2")
    table = random_pairs(*LARGE)
    with pm.Model():
        logits = pm.math.log(pm.Gamma("p", 1, 1, shape=LARGE[0]))
        gaps = logits[table["left"].to_numpy()] - logits[table["right"].to_numpy()]
        pm.Bernoulli("y", logit_p=gaps, observed=(table["winner"] == "left").to_numpy())
        options = {"cores": 1, "progressbar": False, "random_seed": 1, "nuts_sampler": "pymc"}
        options["compute_convergence_checks"] = False
        pm.sample(1, tune=1, chains=1, **options)
        # Tuned no longer than ours, though PyMC's default is 1,000 steps.
        peer = timed(lambda: pm.sample(250, tune=150, chains=4, **options))
    ess = worst_ess(np.log(peer.result.posterior["p"]))
    report(f"the same: plain PyMC's NUTS, worst ESS {ess:.0f}", str(peer))
    report("the same: ESS per second over NUTS's", peer.over(ours, ours.result / ess), "5x")


def scaling() -> None:
    seconds = []
    for n_items in (1_000, 10_000, 100_000):
        data = epl.read_rankings(random_pairs(n_items, 30 * n_items), **PAIRS)._ragged
        density = RaceDensity(data, informative_rows(data), np.arange(n_items), True)
        point = np.random.default_rng(0).normal(size=n_items)
        seconds.append(best_time(lambda d=density, x=point: d(x, False), number=1))
        ratio = f", {seconds[-1] / seconds[-2]:.1f}x" if len(seconds) > 1 else ""
        measure = f"a gradient, {n_items:,} items and {30 * n_items:,} pairs"
        report(measure, f"{1e3 * seconds[-1]:.3g} ms{ratio}", "at most 12x" * bool(ratio))


def cores() -> None:
    data = epl.read_rankings(random_pairs(2000, 60_000), **PAIRS)
    options = {"progressbar": False, "random_seed": 1}
    epl.fit(data, draws=5, tune=5, **options)
    one, two = (timed(lambda n=n: epl.fit(data, cores=n, **options)) for n in (1, 2))
    report(f"2,000 items, pooled: one core ({one}) over two ({two})", one.over(two), "1.7x")


def coverage() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.inference.test_pooled import LAWS, leaders_covered

    for law, spread in itertools.product(LAWS, (0.3, 1, 2)):
        share = np.mean([leaders_covered(law, spread, seed) for seed in range(50)])
        report(f"The three leaders' 94% intervals, {law}, sd {spread}", f"{share:.2f}", "0.88")


if __name__ == "__main__":
    main([battles, races, large, scaling, cores, coverage], sys.argv[1:])
