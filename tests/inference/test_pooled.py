"""Pooled supports, against the prior's own draws weighted by a likelihood written separately."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, polygamma, softmax

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from pymc_epl.analysis.draws.chain_statistics import effective_size
from pymc_epl.inference import likelihood
from pymc_epl.inference.chain import Chain
from tests import oracle
from tests.draws_oracle import drawn_probability
from tests.formulas.cases import run, stepper

pytestmark = pytest.mark.filterwarnings("ignore:.*forward order")
QUIET = {"progressbar": False, "random_seed": 1}
PAIRS = {"layout": "pairs", "columns": ["a", "b", "winner"]}
FORWARD, BACKWARD = (0, 1, 2, 3), (3, 2, 1, 0)
ROWS = [[0, 1, 2]] * 4 + [[0, 3]] * 3 + [[1, 3, 2], [2, 1], [3, 0, 1], [0, 1, 3]]
ORDERINGS = np.array([[*row, *[-1] * (4 - len(row))] for row in ROWS])
SHOWN = np.array([np.isin(range(4), row) for row in ROWS])
RACES = epl.Rankings.from_orderings(ORDERINGS, available=SHOWN)


@pytest.fixture(scope="module")
def prior():
    rng = np.random.default_rng(0)
    spread = np.abs(rng.normal(0, 2, 400_000))
    z = np.log(rng.f(0.5, 0.5, (len(spread), 4)))  # the log odds of a Beta(1/4, 1/4)
    return spread, spread[:, None] * z / z.std()


def assert_mean(series, weights, values):
    series, expected = np.asarray(series, dtype=float), weights @ values
    assert effective_size(series) > 100  # A chain that wanders off would excuse any mean.
    variance = series.var() / effective_size(series) + weights**2 @ (values - expected) ** 2
    assert abs(series.mean() - expected) < 4 * np.sqrt(variance)


@pytest.mark.parametrize(
    ("orders", "how"),
    [
        ([FORWARD], ""),
        ([FORWARD], "diagonal"),
        ([FORWARD], "centred moves"),
        ([FORWARD], "non-centred moves"),
        ([FORWARD, BACKWARD], ""),
        (oracle.constrained_orders(4), "free"),
    ],
)
def test_the_posterior_and_the_evidence(orders, how, prior, monkeypatch):
    spread, logits = prior
    each = np.array([oracle.log_likelihood(ORDERINGS, logits, rho, SHOWN) for rho in orders])
    joint = softmax(each)
    if how == "diagonal":
        monkeypatch.setattr(likelihood, "MANY_ITEMS", 0)
    elif how.endswith("moves"):
        idle = "_redraw_sd" if how.startswith("non") else "_stretch_sd"
        monkeypatch.setattr(Chain, idle, lambda *_: False)
        monkeypatch.setattr("pymc_epl.inference.chain._LITTLE_SHRINKAGE", 0)  # Both moves are due.
    order = None if how == "free" else orders
    idata = epl.fit(RACES, order=order, supports="pooled", draws=3000, chains=2, **QUIET)
    drawn, weights = idata.posterior, joint.sum(axis=0)
    assert_mean(np.log(drawn["spread"]), weights, np.log(spread))
    # How well the spread is tied to the supports shows in the size of `z`.
    sizes = np.log((drawn["z"] ** 2).mean("item")), np.log((logits**2).mean(axis=1) / spread**2)
    assert_mean(sizes[0] ** 2, weights, sizes[1] ** 2)
    for item in range(4):
        assert_mean(drawn["p"][..., item], weights, softmax(logits, axis=1)[:, item])
    is_top = np.repeat([rho[0] == 0 for rho in orders], len(spread))
    if len(orders) > 1:
        assert_mean(drawn["rho"][..., 0] == 0, joint.ravel(), is_top)
    if not how:
        table = epl.analysis.evidence(idata)
        exact = logsumexp(each) - np.log(each.size)
        assert table.loc["fitted", "log_evidence"] == pytest.approx(exact, abs=0.05)
        assert table["mcse"].max() < 0.0125


def test_with_draws(prior):
    rows = [("a", "b", "a")] * 4 + [("a", "c", "tie"), ("b", "c", "tie"), ("c", "d", "c")] * 2
    data = epl.read_rankings(pd.DataFrame(rows, columns=PAIRS["columns"]), **PAIRS, ties="draw")
    (spread, logits), log_tie = prior, np.random.default_rng(1).normal(0, 2, len(prior[0]))
    tiers = [[[0], [1]]] * 4 + [[[0, 2]], [[1, 2]], [[2], [3]]] * 2
    p, ties = softmax(logits, axis=1).T, {2: np.exp(log_tie)}
    weights = softmax(sum(np.log(drawn_probability(own, [], p, ties)) for own in tiers))
    drawn = epl.fit(data, draws=3000, chains=2, **QUIET).posterior
    assert_mean(np.log(drawn["tie"][..., 0]), weights, log_tie)
    assert_mean(np.log(drawn["spread"]), weights, np.log(spread))
    assert_mean(drawn["p"].sel(item="a"), weights, p[0])


def test_the_sampler_and_the_model_have_one_density():
    model, step = stepper(RACES, None, [FORWARD, BACKWARD], supports="pooled")
    draws, density = run(model, step, 20, n_tune=0), model.compile_logp(mode=UNCOMPILED)
    exact = [density({v.name: draws[v.name][at] for v in model.value_vars}) for at in range(20)]
    assert np.ptp(exact) > 1 and np.ptp(exact - draws["log_posterior"]) < 1e-8


@pytest.mark.parametrize(
    ("data", "options", "is_pooled"),
    [
        (RACES, {"order": "forward"}, True),
        (RACES, {"order": "forward", "supports": "dirichlet"}, False),
        (RACES, {"order": "forward", "components": 2}, False),
        (RACES, {"order": ["forward", "backward"]}, False),
        (RACES, {}, False),
        (epl.Rankings.from_orderings([FORWARD, BACKWARD]), {"order": "forward"}, False),
        (epl.Rankings.from_orderings(ORDERINGS[4:7], available=SHOWN[4:7]), {}, True),
    ],
)
def test_which_data_are_pooled(data, options, is_pooled):
    model = epl.build_model(data, **options)
    assert ("spread" in model.named_vars) == is_pooled and {"p", "rho"} <= set(model.named_vars)


def test_the_models_prior_has_the_law_that_is_stated():
    z, sd = epl.build_model(RACES, order="forward")["z"], np.sqrt(2 * polygamma(1, 0.25))
    law, values = stats.f(0.5, 0.5), np.array([-3, -0.2, 0.0, 1.5])
    exact = law.logpdf(np.exp(sd * values)) + sd * values + np.log(sd)
    np.testing.assert_allclose(pm.logp(z, values).eval(mode=UNCOMPILED), exact)
    drawn = pm.draw(z, 500, random_seed=0, mode=UNCOMPILED).ravel()
    assert stats.kstest(np.exp(sd * drawn), law.cdf).pvalue > 0.001


def test_calls_written_for_dirichlet_supports_go_on_working():
    options = QUIET | {"order": "forward", "draws": 200, "chains": 2}
    idata = epl.fit(RACES, var_names=["p", "rho"], **options)
    assert set(idata.posterior.data_vars) == {"p", "rho"} and "pooled" in repr(epl.summary(idata))
    with pytest.warns(UserWarning, match="for Dirichlet supports"):
        assert "z" not in epl.fit(RACES, initvals={"p": np.full(4, 0.25)}, **options).posterior
    idata, model = epl.fit(RACES, **options), epl.build_model(RACES, order="forward")
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    exact = oracle.log_probability(ORDERINGS[0], np.log(idata.posterior["p"]), FORWARD, SHOWN[0])
    np.testing.assert_allclose(idata.log_likelihood["y"][..., 0], exact)
    with model:
        with pytest.warns(UserWarning, match='needs supports="dirichlet"'):
            epl.EPLStep(moves=epl.moves.PAPER)
        pm.Potential("belief", model["z"][0])
    with pytest.raises(ValueError, match="pooled supports with `belief`"):
        epl.analysis.evidence(idata, model=model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"supports": "normal"}, 'Choose "pooled" or "dirichlet"'),
        ({"supports": "pooled", "components": 2}, "Leave out `supports`"),
        ({"supports": "pooled", "formula": "item"}, r"\(1 \| item\)"),
    ],
)
def test_supports_that_do_not_apply_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        epl.fit(RACES, **options)


def test_swapping_winners_and_losers_negates_the_strengths():
    """Twenty teams meet twice. One wins every game, one loses every game, and the rest split."""
    rows = [
        (f"t{a}", f"t{b}", "a" if a == 0 or b == 19 else winner)
        for a, b in itertools.combinations(range(20), 2)
        for winner in "ab"
    ]
    table = pd.DataFrame(rows, columns=PAIRS["columns"])
    swapped = table.assign(winner=table["winner"].map({"a": "b", "b": "a"}))
    one, other = (
        epl.analysis.leaderboard(epl.fit(epl.read_rankings(own, **PAIRS), **QUIET))
        for own in (table, swapped)
    )
    error = (one["strength_upper"] - one["strength_lower"]) / 3.76 * np.sqrt(2 / 1000)
    assert ((one["strength"] + other["strength"]).abs() < 4 * error.sort_index()).all()
    assert abs(one.loc["t0", "strength"] + one.loc["t19", "strength"]) < 4 * error["t0"]


def test_a_stored_fit_opens_and_scores_as_it_did():
    folder = Path(__file__).parents[1] / "release" / "fixtures" / "pooled"
    stored = epl.analysis.load(folder / "result.nc")
    expected = json.loads((folder / "expected.json").read_text())
    np.testing.assert_allclose(epl.analysis.score(stored, RACES), expected)
    assert "pooled" in epl.summary(stored, checks=False).description


LAWS = {
    "normal": lambda rng: rng.normal(size=70),
    "Student-t": lambda rng: rng.standard_t(4, 70) / np.sqrt(2),
    "skewed": lambda rng: rng.gamma(2, size=70) / np.sqrt(2),
    "two clusters": lambda rng: (rng.normal(0, 0.5, 70) + rng.choice([-1, 1], 70)) / np.sqrt(1.25),
}


def leaders_covered(law, spread, seed):
    """With 70 items and 3,000 pairs: whether each of the top three's intervals holds the truth."""
    rng = np.random.default_rng([seed, round(10 * spread)])
    truth, a = spread * LAWS[law](rng), rng.integers(70, size=3000)
    b = (a + rng.integers(1, 70, len(a))) % 70
    wins = rng.logistic(size=len(a)) < truth[a] - truth[b]
    table = pd.DataFrame({"a": a, "b": b, "winner": np.where(wins, "a", "b")})
    idata = epl.fit(epl.read_rankings(table, **PAIRS), draws=500, chains=1, **QUIET)
    top = epl.analysis.leaderboard(idata).head(3)
    true = (truth - truth.mean())[top.index.astype(int)]
    return ((top["strength_lower"] < true) & (true < top["strength_upper"])).tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("law", LAWS)
def test_the_leaders_intervals_cover(law):
    cases = itertools.product([0.3, 1, 2], range(40))
    assert np.mean([leaders_covered(law, *case) for case in cases]) >= 0.88
