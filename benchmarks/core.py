"""The standard model's speed. Usage: python benchmarks/core.py [SECTION ...]"""

import os
import subprocess
import sys
import time

import numpy as np
import pymc as pm
from common import (
    best_time,
    data_file,
    main,
    paper_sample,
    real_orderings,
    report,
    run,
    simulate,
    standard_model,
    yardstick,
)
from plain_pymc import plain_likelihood, plain_order

import pymc_epl as epl
from pymc_epl.core.dense import Dense
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import TopOrBottom

REAL_SETS = ["sport.csv", "salad.csv", "gaming.csv", "song.ssv", "sushi.csv"]
ONE_NORMAL = "import pymc as pm\nwith pm.Model():\n    pm.Normal('x')\n    pm.sample()"
LARGE_FIT = """
import sys, numpy as np, pymc_epl as epl
orderings = np.frombuffer(sys.stdin.buffer.read(), dtype=np.int8).reshape(-1, 20)
epl.fit(epl.Rankings.from_orderings(orderings), draws=200, tune=200, chains=2, progressbar=False)
print([line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0])
"""


def real_sets() -> None:
    for name in REAL_SETS:
        model = standard_model(real_orderings(name))
        ours = run(model)
        paper = run(model, 500 if name == "sushi.csv" else 2000, tune=500, moves=epl.moves.PAPER)
        for label, result in (("default", ours), ("PAPER", paper)):
            figures = f"{result.ess_per_draw:.3f} ({result.ess_per_second:,.0f} per second)"
            report(f"ESS per draw, {name}, {label}", figures, "0.7" if result is ours else "")


def hard_shapes() -> None:
    rng = np.random.default_rng(0)
    agreeing = simulate(-2.0 * np.arange(20), np.arange(20), 12, rng)
    for label, orderings in (("K=50, N=200", paper_sample(50, 200)), ("12 who agree", agreeing)):
        result = run(standard_model(orderings), 2000)
        figures = f"{result.ess_per_draw:.2f} ({result.ess_per_second:,.0f} per second)"
        report(f"ESS per draw, {label}", figures, "0.3")


def against_plain_pymc() -> None:
    orderings = real_orderings("sport.csv")
    with pm.Model() as plain:
        plain_likelihood(pm.Dirichlet("p", np.ones(7)), plain_order(7), orderings)
    ours, theirs = run(standard_model(orderings)), run(plain)
    figures = (
        f"{ours.ess_per_second / theirs.ess_per_second:,.0f}x "
        f"({ours.ess_per_second:,.0f} against {theirs.ess_per_second:.1f})"
    )
    report("ESS per second on sport, against plain PyMC", figures, "500x")


def large_data() -> None:
    orderings = paper_sample(20, 10_000)
    rows, space = Observations.of(Dense.of(orderings)), TopOrBottom(np.full(19, 0.5))
    result = run(standard_model(orderings), 1000)
    logits = np.log(result.idata.posterior["p"].values[0, :1])
    unit = yardstick(orderings)
    lattice = best_time(lambda: space.table(rows, logits))
    report("NumPy yardstick, K=20, N=10,000", f"{unit * 1e3:.2f} ms")
    report("One lattice pass", f"{lattice / unit:.2f}", "0.25")
    figures = f"{result.sweep_seconds / unit:.2f} (ESS per draw {result.ess_per_draw:.2f})"
    report("One whole draw", figures, "0.5 (0.5)")

    larger = paper_sample(20, 100_000)
    tenfold = run(standard_model(larger), 1000)
    report("Ten times the rankings", f"{tenfold.seconds / result.seconds:.1f}x the time", "12x")
    if sys.platform == "linux":
        command, data = [sys.executable, "-c", LARGE_FIT], larger.astype(np.int8).tobytes()
        peak = subprocess.run(command, input=data, capture_output=True, check=True).stdout
        report("Its peak memory", f"{int(peak) / 1e6:.2f} GB", "1 GB")


def whole_command() -> None:
    def seconds(*command: str) -> float:
        times = []
        for _ in range(4):
            start = time.perf_counter()
            subprocess.run(command, capture_output=True, check=True)
            times.append(time.perf_counter() - start)
        return min(times[1:])

    program = os.path.join(os.path.dirname(sys.executable), "pymc-epl")
    ours = seconds(program, "fit", str(data_file("sport.csv")))
    normal = seconds(sys.executable, "-c", ONE_NORMAL)
    figures = f"{ours / normal:.2f}x ({ours:.1f} s against {normal:.1f} s)"
    report("The sport command, against one Normal", figures, "2x")


if __name__ == "__main__":
    main([real_sets, hard_shapes, against_plain_pymc, large_data, whole_command], sys.argv[1:])
