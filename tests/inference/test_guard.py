"""The engine's guard fires on a chain that is kept from a real mode, and is quiet otherwise."""

import numpy as np
import pandas as pd
import pytest

from pymc_epl.inference import likelihood, target
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.guard import Visits
from pymc_epl.models.standard import describe
from tests.formulas.cases import grid, ranked, read

FORWARD, BACKWARD = np.arange(4), np.arange(4)[::-1]


def target_of(data, formula, **options):
    return describe(data, {}, formula=formula, **options).target({})


def unvisited(own, modes, n_sweeps=60):
    chain = Chain(own, modes, np.random.default_rng(0), 0.85, 0)
    for sweep in range(10 + n_sweeps):
        chain.sweep(tuning=sweep < 10)
    return chain.visits.unvisited_mass


def unvisited_after(modes, orders):
    (visits := Visits(modes.expected)).note(np.array(orders))
    return visits.unvisited_mass


def mirrored_groups(n_groups, top=3):
    """Each group has as many rankings of one mirror mode as of the other."""
    rng = np.random.default_rng(0)
    table = grid(80 * n_groups, 4, rng)
    table = ranked(table, -1.1 * (np.arange(len(table)) % 4), range(4), rng)
    table["region"] = table["who"] % n_groups
    turned = table.assign(who=-1 - table["who"], rank=5 - table["rank"])
    turned["what"] = turned["what"].map({"i0": "i3", "i1": "i2", "i2": "i1", "i3": "i0"})
    table = pd.concat([table, turned])
    return read(table.assign(rank=table["rank"].mask(table["rank"] > top)), unranked="below")


@pytest.mark.parametrize(
    ("n_groups", "formula"), [(2, "item:C(region)"), (5, "item:C(region)"), (5, "item")]
)
def test_groups_that_are_held_in_one_mode(n_groups, formula, monkeypatch):
    own = target_of(mirrored_groups(n_groups), formula, order_by="region")
    modes = target.find_modes(own)
    assert modes.expected.is_checked and unvisited(own, modes) < 0.05
    for move in ("jump", "jump_together", "update_orders"):
        monkeypatch.setattr(Chain, move, lambda *_: None)
    # By symmetry, each group fills the last place first in half of the posterior.
    assert unvisited(own, modes) == pytest.approx(0.5, abs=0.05 if n_groups == 2 else 0.15)


def first_search_goes_forward(monkeypatch):
    def forward_only(own, margin, rng):
        sds = np.array([spread.typical for spread in own.prior.spreads])
        search = own.search(sds)
        search.fit(np.tile(FORWARD, (own.likelihood.n_groups, 1)), own.prior.mean)
        search.run, search.climb = lambda *_: None, lambda *_: search.best()
        return search, sds

    monkeypatch.setattr(target, "_search_whole", forward_only)
    monkeypatch.setattr(target, "_group_searches", lambda *_: {})


@pytest.mark.parametrize(
    ("n_groups", "top", "formula"),
    [(2, 2, "x"), (6, 4, "x"), (6, 2, "x"), (6, 4, "x + (0 + item | region)")],
)
def test_one_group_whose_mode_the_first_search_missed(n_groups, top, formula, monkeypatch):
    """The last group alone goes backward."""
    rng, truth = np.random.default_rng(0), [FORWARD] * (n_groups - 1) + [BACKWARD]
    table = grid(250 * n_groups, 4, rng).assign(region=lambda table: table["who"] % n_groups)
    table = ranked(table, 2.5 * table["x"], lambda who: truth[who % n_groups], rng)
    data = read(table.assign(rank=table["rank"].mask(table["rank"] > top)), unranked="below")
    own = target_of(data, formula, order_by="region", order=["forward", "backward"])
    first_search_goes_forward(monkeypatch)
    modes = target.find_modes(own)
    assert len(modes.whole.modes) == 1 and not modes.alone and modes.expected.is_checked
    assert unvisited_after(modes, [FORWARD] * n_groups) > 0.9
    assert unvisited_after(modes, truth) < 0.1


def races(n_races, spread, rng):
    table = grid(n_races, 4, rng)
    items = np.array([rng.choice(30, 4, replace=False) for _ in range(n_races)]).ravel()
    table["what"] = [f"i{item}" for item in items]
    return read(ranked(table, rng.normal(0, spread, 30)[items], BACKWARD, rng), unranked="unseen")


@pytest.mark.parametrize("formula", [None, "x + item"])
def test_orders_of_more_items_than_a_dense_information_holds(formula, monkeypatch):
    monkeypatch.setattr(likelihood, "MANY_ITEMS", 10)
    options = {"order": ["forward", "backward"]} | ({} if formula else {"supports": "pooled"})
    own = target_of(races(1000, 1.5, np.random.default_rng(0)), formula, **options)
    modes, first = target.find_modes(own), np.arange(own.space.n_stages)[None]
    assert own.likelihood.is_large and modes.expected.is_checked
    assert unvisited_after(modes, first) > 0.9 and unvisited(own, modes) < 0.01


def test_a_diagonal_information_cannot_weigh_orders_that_are_close(monkeypatch):
    monkeypatch.setattr(likelihood, "MANY_ITEMS", 10)
    data = races(15, 0.3, np.random.default_rng(0))
    own = target_of(data, None, order=["forward", "backward"], supports="pooled")
    assert not target.find_modes(own).expected.is_checked
