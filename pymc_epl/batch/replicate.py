"""One replicate of the paper's simulation: draw a truth and a sample, fit it, and score the fit."""

import functools
from typing import NamedTuple

import numpy as np
import pymc as pm

from pymc_epl.analysis.draws.simulate import draw_ranks
from pymc_epl.core.orders.algebra import from_choices, invert, kendall_distance
from pymc_epl.core.types import Floats, Ints
from pymc_epl.distributions.epl import EPL
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.moves._base import Move
from pymc_epl.step.method import EPLStep


class Replicate(NamedTuple):
    n_items: int
    n_rankings: int
    replicate: int


class Settings(NamedTuple):
    """All that a replicate's result depends on, apart from the replicate itself."""

    random_seed: int
    supports: str
    draws: int
    tune: int
    moves: tuple[Move, ...] | None


class Score(NamedTuple):
    recovered: bool
    kendall: float
    mode_mass: float


class Sample(NamedTuple):
    p: Floats
    rho: Ints
    orderings: Ints
    sampler_seed: int


def simulate(which: Replicate, random_seed: int, supports: str) -> Sample:
    """The same sample whatever else the study holds, and whichever moves will fit it."""
    rng = np.random.default_rng(np.random.SeedSequence(random_seed, spawn_key=which))
    rho = from_choices(rng.random(which.n_items - 1) < 0.5)
    if supports == "uniform":
        p = 1.0 - rng.random(which.n_items)
    else:
        p = rng.dirichlet(np.ones(which.n_items))
    ranks = draw_ranks(np.tile(np.log(p), (which.n_rankings, 1)), rho, None, rng)
    return Sample(p, rho, invert(ranks), int(rng.integers(2**63)))


def score(order_draws: Ints, truth: Ints) -> Score:
    orders, counts = np.unique(order_draws, axis=0, return_counts=True)
    distance = float(kendall_distance(orders[counts.argmax()], truth))
    return Score(distance == 0, distance, float(counts.max() / counts.sum()))


@functools.lru_cache(maxsize=4)
def _model_and_step(
    n_items: int, n_rankings: int, moves: tuple[Move, ...] | None
) -> tuple[pm.Model, EPLStep]:
    """The model of `fit`, on data that can be replaced, so that a worker builds it only once."""
    # Every replicate then replaces the data, so a worker's first takes the same path as the others.
    placeholder = simulate(Replicate(n_items, n_rankings, 0), 0, "uniform").orderings
    with pm.Model() as model:
        p = pm.Dirichlet("p", np.ones(n_items))
        rho = ReferenceOrder("rho", n_items)
        EPL("y", p, rho, observed=pm.Data("orderings", placeholder))
        return model, EPLStep(moves=moves)


def fit_replicate(which: Replicate, settings: Settings) -> Score:
    sample = simulate(which, settings.random_seed, settings.supports)
    model, step = _model_and_step(which.n_items, which.n_rankings, settings.moves)
    pm.set_data({"orderings": sample.orderings}, model=model)
    idata = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=1,
        cores=1,
        step=step,
        model=model,
        var_names=["rho"],
        random_seed=sample.sampler_seed,
        quiet=True,
        compute_convergence_checks=False,
    )
    return score(idata.posterior["rho"].values[0], sample.rho)
