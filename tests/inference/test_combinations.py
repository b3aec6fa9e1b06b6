"""Ties, weights, formulas, orders, thinning and cores combine, and each fit predicts rightly."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from pymc_epl.analysis.checks.loo import log_likelihood_by_kind
from pymc_epl.analysis.draws.chain_statistics import effective_size
from pymc_epl.inference import guard, runner, target
from pymc_epl.inference.race_likelihood import RaceLikelihood
from tests.draws_oracle import drawn_probability, hidden_probability
from tests.formulas.cases import grid, ranked, read, run, sign, stepper

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"draws": 20, "tune": 20, "chains": 2, "progressbar": False, "random_seed": 1}
BOTH = ["forward", "backward"]


def table_of(n_shown, ties, seed=0, n_rankers=24):
    rng = np.random.default_rng(seed)
    table = grid(n_rankers, 4, rng)
    table = table[(np.arange(len(table)) + table["who"]) % 4 < n_shown]
    table = ranked(table, table["x"] - 0.2 * table["price"], range(4), rng)
    if ties:
        table["rank"] = table["rank"].mask((table["rank"] == 2) & (table["who"] % 3 == 0), 1)
    return table.assign(w=0.5 + table["who"] % 3)


def probabilities(data, utilities, rho, tie):
    """Of each ranking, from the utilities of the rows of `to_frame`, by (draw, row)."""
    frame, found = data.to_frame(), []
    for rows in frame.groupby("ranking").indices.values():
        ranks, items = (
            frame["rank"].iloc[rows].to_numpy(int),
            [int(x[1]) for x in frame["item"].iloc[rows]],
        )
        tiers = [
            [x for x, own in zip(items, ranks, strict=True) if own == r] for r in np.unique(ranks)
        ]
        p = np.ones((4, len(utilities)))
        p[items] = np.exp(sign(rho) * utilities[:, rows].T)
        if tie is None:
            found.append(hidden_probability(tiers, [], p, list(rho)))
        else:
            found.append(drawn_probability(tiers, [], p, {2: tie}))
    return np.transpose(found)


def probabilities_in(idata, data):
    """By (flat draw, ranking), from the result's variables and the models' definitions."""
    drawn = {x: own.values.reshape(-1, *own.shape[2:]) for x, own in idata.posterior.items()}
    frame = data.to_frame()
    items = pd.Index(idata.posterior["item"].values).get_indexer(frame["item"])
    signs = np.array([sign(rho) for rho in drawn["rho"]])[:, None]
    if "p" in drawn:
        utilities = signs * np.log(drawn["p"][:, items])
    else:
        utilities = np.outer(drawn["b_x"], frame["x"])
        utilities += drawn["sd_1|item"][:, None] * drawn["z_1|item"][:, items]
    found = np.empty((len(signs), len(data)))
    for rho in np.unique(drawn["rho"], axis=0):
        own = (drawn["rho"] == rho).all(axis=1)
        tie = drawn["tie"][own, 0] if "tie" in drawn else None
        found[own] = probabilities(data, utilities[own], rho, tie)
    return found


MODELS = [{"supports": "dirichlet"}, {"supports": "pooled"}, {"formula": "x + (1 | item)"}]
GRID = [
    case
    for case in itertools.product([2, 3], [None, "hidden", "draw"], MODELS, ["forward", BOTH, None])
    if case[3] == "forward" or (case[1] != "draw" and (case[3] or case[0] > 2))
]


@pytest.mark.parametrize(("index", "case"), list(enumerate(GRID)), ids=str)
def test_the_grid(index, case, tmp_path):
    n_shown, ties, model, order = case
    reading = {"unranked": "unseen", "ties": ties, "weights": "w" if index % 2 else None}
    data, other = (read(table_of(n_shown, ties, seed), **reading) for seed in (0, 1))
    idata = epl.fit(data, order=order, thin=2, **model, **QUICK)
    assert (
        idata.posterior["rho"].shape == (2, 20, 4) and np.isfinite(idata.sample_stats["lp"]).all()
    )
    if order or model != MODELS[0]:
        assert np.isfinite(idata.sample_stats["energy"]).all()
        assert idata.sample_stats["diverging"].dtype == bool
    assert (idata.sample_stats["unvisited_mass"][:, -1] >= 0).all()
    epl.analysis.save(idata, tmp_path / "result.nc")
    loaded = epl.analysis.load(tmp_path / "result.nc")
    exact = np.log(probabilities_in(idata, other).mean(axis=0))
    np.testing.assert_allclose(epl.analysis.score(loaded, other), exact, atol=1e-6)
    values, kinds = log_likelihood_by_kind(epl.analysis.read_draws(loaded))
    exact = np.log(probabilities_in(idata, data)) * (1 if data.weights is None else data.weights)
    np.testing.assert_allclose(
        values[..., kinds].sum(axis=-1).ravel(), exact.sum(axis=1), atol=1e-5
    )


@pytest.mark.parametrize("n_shown", [2, 3])
def test_a_formula_with_draws_and_weights_matches_quadrature(n_shown, monkeypatch):
    """Pairs take the kernels for pairs and races, and longer rankings the general one."""
    if n_shown > 2:  # as in `fit`. A graph shows the design's rows as items, which suit both.
        monkeypatch.setattr(RaceLikelihood, "suits", lambda *_: False)
    data = read(table_of(n_shown, True, n_rankers=12), unranked="unseen", ties="draw", weights="w")
    slope, log_tie = (own.ravel() for own in np.meshgrid(*[np.linspace(-6, 6, 81)] * 2))
    each = probabilities(data, np.outer(slope, data.to_frame()["x"]), range(4), np.exp(log_tie))
    prior = stats.norm(0, 1).logpdf(slope) + stats.norm(-np.log(n_shown - 1), 2).logpdf(log_tie)
    weights = softmax(np.log(each) @ data.weights + prior)
    model, step = stepper(data, "x", priors={"x": 1})
    assert isinstance(step._sweep.engine.model.target.likelihood, RaceLikelihood) == (n_shown == 2)
    draws = run(model, step, 4000)
    for drawn, exact in ((draws["b_x"], slope), (draws["tie_log__"][:, 0], log_tie)):
        for power in (1, 2):
            error = (drawn**power).std() / np.sqrt(effective_size(drawn[None] ** power))
            assert abs((drawn**power).mean() - weights @ exact**power) < 4 * error
    density = model.compile_logp(mode=UNCOMPILED)
    exact = [density({v.name: draws[v.name][at] for v in model.value_vars}) for at in range(6)]
    assert np.ptp(exact) > 0.1 and np.ptp(exact - draws["log_posterior"][:6]) < 1e-8


def test_a_home_advantage_with_draws_is_found_and_reported(tmp_path):
    rng, n_games, strengths = np.random.default_rng(0), 3000, np.linspace(1, -1, 6)
    teams = rng.permuted(np.tile(np.arange(6), (n_games, 1)), axis=1)[:, :2]
    p = np.exp(strengths[teams] + [0.4, 0])
    limits = np.column_stack([p, 0.7 * np.sqrt(p.prod(axis=1))]).cumsum(axis=1)
    outcome = (rng.random((n_games, 1)) * limits[:, 2:] > limits).sum(axis=1)
    columns = {"who": np.arange(n_games).repeat(2), "what": [f"t{x}" for x in teams.ravel()]}
    table = pd.DataFrame(columns).assign(home=[1, 0] * n_games)
    table["rank"] = np.array([[1, 2], [2, 1], [1, 1]])[outcome].ravel()
    data = read(table, unranked="unseen", ties="draw")
    idata = epl.fit(data, formula="home + (1 | item)", **QUICK | {"draws": 300, "tune": 100})
    overview = epl.summary(idata)
    for found, truth in ((overview.coefficients.loc["home"], 0.4), (overview.ties.loc[2], 0.7)):
        assert abs(found["mean"] - truth) < 4 * found["sd"] < 0.25
    assert list(overview.leaderboard.index) == [f"t{x}" for x in range(6)]
    chances = epl.analysis.predict(idata, covariates={"item": ["t2", "t3"], "home": [0, 1]})
    one, other = np.exp(strengths[[2, 3]] + [0, 0.4])
    loses = other / (one + other + 0.7 * np.sqrt(one * other))
    assert chances.loc["t2", "2nd"] == pytest.approx(loses, abs=0.05)
    wins = epl.analysis.pairwise_probabilities(idata)
    assert wins.loc["t0", "t5"] > wins.loc["t1", "t5"] > 0.5
    epl.report(idata, tmp_path / "report.html")


@pytest.mark.parametrize("can_fork", [True, False])
@pytest.mark.parametrize("model", [{"supports": "pooled"}, {"formula": "x + (1 | item)"}])
def test_the_draws_do_not_depend_on_the_cores(model, can_fork, monkeypatch):
    monkeypatch.setattr(runner, "_can_fork", lambda: can_fork)
    data = read(table_of(3, False), unranked="unseen")
    one, two = (epl.fit(data, cores=cores, **model, **QUICK).posterior for cores in (1, 2))
    assert all(one[name].equals(two[name]) for name in one.data_vars)


def test_a_formula_on_many_items_builds_nothing_for_those_not_shown():
    rng, n_items, n_games = np.random.default_rng(0), 20_000, 60_000
    a = np.arange(n_games) % n_items
    teams = np.column_stack([a, (a + rng.integers(1, n_items, n_games)) % n_items])
    table = pd.DataFrame({"who": np.arange(n_games).repeat(2), "what": teams.ravel()})
    wins = rng.logistic(size=n_games) < 0.5
    table = table.assign(home=[1, 0] * n_games, rank=np.column_stack([2 - wins, 1 + wins]).ravel())
    data = read(table, unranked="unseen")
    tracemalloc.start()
    idata = epl.fit(data, formula="home + (1 | item)", order=BOTH, **QUICK | {"draws": 10})
    board, scores = epl.analysis.leaderboard(idata), epl.analysis.score(idata, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n_items * n_games / 4  # bytes
    assert len(board) == n_items and np.isfinite(scores).all()
    assert idata.posterior["b_home"].mean() == pytest.approx(0.5, abs=0.1)


def test_the_guard_finds_a_mode_that_the_search_missed(monkeypatch):
    rng = np.random.default_rng(0)
    table = grid(200, 5, rng)
    data = read(ranked(table, 1.5 * table["x"], range(4, -1, -1), rng))
    search = target._search_whole

    def forward_only(own, margin, rng):
        found, sds = search(own, margin, rng)
        found.found = {x: mode for x, mode in found.found.items() if mode.orders[0, 0] == 0}
        found.run = lambda *_: None
        return found, sds

    monkeypatch.setattr(target, "_search_whole", forward_only)
    modes = stepper(data, "x")[1]._sweep.engine.modes
    assert all(mode.orders[0, 0] == 0 for mode in modes.whole.modes)
    (visits := guard.Visits(modes.expected)).note(np.arange(5)[None])
    assert visits.unvisited_mass > 0.99
