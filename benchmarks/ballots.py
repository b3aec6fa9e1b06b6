"""Ballots and other large tiers. Usage: python benchmarks/ballots.py [SECTION ...]

The section `free_order` uses the public interface alone, so it also runs on release 0.1.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np
from common import best_time, data_file, main, report, simulate

import pymc_epl as epl

WHOLE_FIT = """
import json, sys, time, arviz as az, pymc_epl as epl
sys.path.insert(0, sys.argv[1])
from ballots import load
data = load(sys.argv[2])
options = {"order": ["forward", "backward"], "progressbar": False, "random_seed": 1}
start = time.process_time()
p = epl.fit(data, **options).posterior["p"].values
seconds = time.process_time() - start
ess = min(float(az.ess(p[..., item])) for item in range(data.n_items)) / p[..., 0].size
peak = [line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0]
print(json.dumps([seconds, ess, int(peak) / 1e6]))
"""


def top_3(n_items: int, n: int, rho: np.ndarray | None = None, n_fringe: int = 0) -> epl.Rankings:
    rng = np.random.default_rng(0)
    rho = np.arange(n_items)[::-1] if rho is None else rho
    orderings = simulate(
        rng.normal(0, 0.7, n_items) + 1.5 * (np.arange(n_items) < n_fringe), rho, n, rng
    )
    orderings[:, 3:] = -1
    return epl.Rankings.from_orderings(orderings)


def load(name: str) -> epl.Rankings:
    if name == "simulated":
        return top_3(25, 200_000)
    if name == "fringe":  # nine candidates get next to no votes
        return top_3(25, 194_000, n_fringe=9)
    if name == "long":
        rng = np.random.default_rng(0)
        orderings = simulate(rng.normal(0, 0.7, 14), np.arange(14)[::-1], 64_000, rng)
        orderings[np.arange(14) >= rng.integers(1, 15, (len(orderings), 1))] = -1
        return epl.Rankings.from_orderings(orderings)
    return epl.read_rankings(data_file(f"ballots/{name}"), unranked="below", ties="drop")


def import_seconds() -> float:
    command = [sys.executable, "-c", "import pymc"]
    times = []
    for _ in range(3):
        start = sum(os.times()[2:4])  # CPU seconds, which other work on the machine changes least
        subprocess.run(command, check=True)
        times.append(sum(os.times()[2:4]) - start)
    return min(times)


def elections() -> None:
    unit = import_seconds()
    report("The unit: importing PyMC", f"{unit:.1f} s")
    for name in ("san_francisco_6.toi", "dublin_north.soi", "simulated", "long", "fringe"):
        command = [sys.executable, "-c", WHOLE_FIT, sys.path[0], name]
        output = subprocess.run(command, capture_output=True, check=True).stdout
        seconds, ess, peak = json.loads(output)
        figures = f"{seconds / unit:.1f} units, ESS per draw {ess:.2f}, {peak:.2f} GB"
        report(f"A whole fit over forward and backward, {name}", figures, "12, 0.5, 1 GB")


def free_order() -> None:
    stages = np.arange(12)
    orders = {
        "forward": stages,
        "backward": stages[::-1],
        "alternating": np.where(stages % 2, stages // 2, 11 - stages // 2),
    }
    epl.fit(top_3(9, 20), draws=5, tune=5, chains=1, progressbar=False)
    for name, rho in orders.items():
        data, start = top_3(12, 500, rho), time.process_time()
        epl.fit(data, progressbar=False, random_seed=1)
        report(f"500 top-3 ballots of 12, {name}", f"{time.process_time() - start:.1f} s")


def scaling() -> None:
    from pymc_epl.core.observations import Observations

    def gradient_seconds(n_items: int, n_distinct: int) -> float:
        rows = Observations.of(top_3(n_items, 60 * n_distinct)._dense)
        kept = np.random.default_rng(0).permutation(len(rows.counts)) < n_distinct
        assert kept.sum() == n_distinct
        rows, rho = rows.recounted(rows.counts * kept), np.arange(n_items)[::-1].copy()
        logits = np.random.default_rng(0).normal(0, 0.7, (1, n_items))
        return best_time(lambda: rows.gradient(logits, rho), 1)

    base = gradient_seconds(25, 700)
    report("Ten times the distinct ballots", f"{gradient_seconds(25, 7000) / base:.1f}x", "12x")
    report("Ten times the candidates", f"{gradient_seconds(250, 700) / base:.1f}x", "12x")


if __name__ == "__main__":
    main([elections, free_order, scaling], sys.argv[1:])
