"""What the benchmarks share: data, timing, effective sample sizes and the table of results."""

import logging
import os
import platform
import time
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pymc as pm

import pymc_epl as epl
from pymc_epl.core.orders.algebra import from_choices
from pymc_epl.inference.target import find_modes

logging.getLogger("pymc").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", category=RuntimeWarning)
warnings.filterwarnings("ignore", message=".*(chain dimension|More chains)")


def data_file(name: str) -> Path:
    folder = os.environ.get("PYMC_EPL_TEST_DATA")
    if not folder:
        raise SystemExit("Set PYMC_EPL_TEST_DATA to the folder of real data sets.")
    return Path(folder) / name


def real_orderings(name: str) -> np.ndarray:
    layout = "orderings" if name.endswith(".ssv") else None
    return epl.read_rankings(data_file(name), layout=layout).orderings


def simulate(logits: np.ndarray, rho: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    picks = np.argsort(-logits - rng.gumbel(size=(n, logits.shape[-1])), axis=1)
    return np.take_along_axis(picks, np.broadcast_to(np.argsort(rho), picks.shape), axis=1)


def paper_sample(n_items: int, n: int, seed: int = 0) -> np.ndarray:
    """As in the paper's simulation: a uniform order, and supports uniform on (0, 1)."""
    rng = np.random.default_rng(seed)
    rho = from_choices(rng.random(n_items - 1) < 0.5)
    return simulate(np.log(rng.random(n_items)), rho, n, rng)


def standard_model(orderings: np.ndarray, **options: Any) -> pm.Model:
    return epl.build_model(epl.Rankings.from_orderings(orderings), **options)


def best_time(function: Callable[[], Any], number: int = 5) -> float:
    function()
    return min(timeit.repeat(function, number=number, repeat=15)) / number


def yardstick(orderings: np.ndarray) -> float:
    """Seconds for one order's denominators in NumPy."""
    p = np.random.default_rng(0).random(orderings.shape[1])
    return best_time(lambda: np.log(np.cumsum(p[orderings], axis=1)).sum())


class Timed(NamedTuple):
    result: Any
    wall: float
    process: float

    def __str__(self) -> str:
        return f"{self.wall:.3g} s wall, {self.process:.3g} s process"

    def over(self, other: "Timed", factor: float = 1.0) -> str:
        wall, process = factor * self.wall / other.wall, factor * self.process / other.process
        return f"{wall:.3g}x wall, {process:.3g}x process"


def timed(function: Callable[[], Any]) -> Timed:
    wall, process = time.perf_counter(), time.process_time()
    return Timed(function(), time.perf_counter() - wall, time.process_time() - process)


class Run(NamedTuple):
    idata: Any
    seconds: float  # tuning, drawing and the search for modes; no compilation
    sweep_seconds: float  # per sweep, tuning included
    ess: float
    rhat: float

    @property
    def ess_per_draw(self) -> float:
        sizes = self.idata.posterior.sizes
        return self.ess / (sizes["chain"] * sizes["draw"])

    @property
    def ess_per_second(self) -> float:
        return self.ess / self.seconds


def normalised_supports(idata: Any) -> np.ndarray:
    p = idata.posterior["p"].values
    return p / p.sum(axis=-1, keepdims=True)


def search_seconds(step: epl.EPLStep) -> float:
    """Building a step compiles and searches for modes. Repeat the search alone, to count it."""
    sweep, jump = step._sweep, epl.moves.ModeJump()
    start = time.perf_counter()
    for variable in sweep.variables:
        for posterior in variable.posteriors:
            jump._kernel(posterior)
    if sweep.engine is not None:
        find_modes(sweep.engine.model.target)
    if sweep.fresh_chain.joint_moves:
        jump._joint_kernel(sweep.joint, sweep.joint.read(sweep.structure.point))
    return time.perf_counter() - start


def run(
    model: pm.Model,
    draws: int = 4000,
    *,
    tune: int = 1000,
    chains: int = 4,
    moves: Any = None,
    measured: Callable[[Any], np.ndarray] = normalised_supports,
    **sample_kwargs: Any,
) -> Run:
    """Sample on one core. ESS is the smallest bulk ESS, and R-hat the largest, over `measured`."""
    options = {"model": model, "cores": 1, "progressbar": False, "random_seed": 1}
    options["compute_convergence_checks"] = False
    search = 0.0
    if any(isinstance(rv.owner.op, epl.ReferenceOrder) for rv in model.free_RVs):
        options["step"] = epl.EPLStep(model=model, moves=moves)
        search = search_seconds(options["step"]) if moves is None else 0.0
    pm.sample(5, tune=5, chains=1, **options)
    # PyMC 6 compiles lazily, inside the time it reports. A run of one draw measures that part.
    compiling = pm.sample(1, tune=0, chains=chains, **options).posterior.attrs["sampling_time"]
    idata = pm.sample(draws, tune=tune, chains=chains, **options | sample_kwargs)
    seconds = idata.posterior.attrs["sampling_time"] - compiling
    columns = np.moveaxis(measured(idata).reshape(chains, draws, -1), -1, 0)
    return Run(
        idata,
        seconds + search,
        seconds / (chains * (draws + tune)),
        min(float(az.ess(column)) for column in columns),
        max(float(az.rhat(column)) for column in columns) if chains > 1 else np.nan,
    )


def report(measure: str, value: str, target: str = "") -> None:
    print(f"| {measure} | {value} | {target} |", flush=True)


def main(sections: list[Callable[[], None]], chosen: list[str]) -> None:
    """Run the sections named on the command line, or all."""
    print(f"Python {platform.python_version()}, PyMC {pm.__version__}, {os.cpu_count()} cores\n")
    report("Measure", "Result", "Target")
    report("---", "---", "---")
    for section in sections:
        if not chosen or section.__name__ in chosen:
            section()
