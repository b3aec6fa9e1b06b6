import json

import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import pymc_epl as epl
from pymc_epl import analysis
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, ZIGZAG, P
from tests.analysis.results import constant, own, standard

N_PRIOR = 60_000


def brute_evidence(y, p, orders, priors, available=None):
    """The likelihood averaged over draws of the prior: its log, and the error of that."""
    terms = [oracle.log_likelihood(y, np.log(p), order, available) for order in orders]
    each = logsumexp(terms, b=np.array(priors)[:, None], axis=0)
    weights = np.exp(each - each.max())
    return logsumexp(each) - np.log(len(p)), weights.std() / weights.mean() / np.sqrt(len(p))


def assert_close(row, brute):
    assert abs(row["log_evidence"] - brute[0]) < 4 * np.hypot(row["mcse"], brute[1])


def draws_of(masses, rng, shape=(4, 1000)):
    return rng.choice(list(masses), shape, p=oracle.normalised(np.array(list(masses.values()))))


@pytest.mark.parametrize(
    "name",
    [
        *("sport", "salad", "gaming", "sushi", "song", "sport_group_1", "sport_group_2"),
        *("song_unrestricted", "apa_top_k", "salad_top_2"),
    ],
)
def test_evidence_matches_the_exact_posteriors(data_dir, name, rng):
    entry = json.loads((data_dir / "exact_posteriors.json").read_text())[name]
    y, masses, p = oracle.published(data_dir, name)
    idata = standard(
        constant(p, (4, 1000)), draws_of(masses, rng), y, constrained=entry["constrained"]
    )
    table = analysis.evidence(idata)
    assert table["log_evidence"]["fitted"] == pytest.approx(entry["log_evidence"], abs=0.05)
    if name == "salad":
        # A Bayes factor against one of 8 orders is its prior over its posterior probability.
        expected = -np.log([8 * masses[FORWARD], 8 * masses[BACKWARD]])
        np.testing.assert_allclose(table["log_bayes_factor"].iloc[1:], expected, atol=0.05)


def test_the_evidence_reads_the_priors_of_the_model(rng):
    y, p_top = oracle.simulate(P, ZIGZAG, 8, rng), [0.9, 0.3, 0.6]
    shape, rate = np.array([3.0, 2, 1, 2]), np.array([1.0, 1, 4, 2])
    with pm.Model() as model:
        rho = epl.ReferenceOrder("rho", 4, p_top=p_top)
        epl.EPL("y", pm.Gamma("p", shape, rate), rho, observed=y)
    idata = own(y, p=constant(P), rho=constant(ZIGZAG))
    with pytest.raises(ValueError, match="needs the prior"):
        analysis.evidence(idata)
    table = analysis.evidence(idata, model=model)
    p, orders = rng.gamma(shape, 1 / rate, (N_PRIOR, 4)), oracle.constrained_orders(4)
    priors = [oracle.order_prior(order, p_top) for order in orders]
    assert_close(table.loc["fitted"], brute_evidence(y, p, orders, priors))
    assert_close(table.loc["forward"], brute_evidence(y, p, [FORWARD], [1]))
    assert_close(table.loc["backward"], brute_evidence(y, p, [BACKWARD], [1]))


@pytest.mark.parametrize("is_complete", [True, False])
def test_the_evidence_of_subsets(rng, is_complete):
    y = np.array([[0, 1, 2, -1], [3, 1, 0, -1], [0, 2, 3, -1], [0, 3, 1, -1], [1, 2, -1, -1]])
    available = np.array([np.isin(range(4), row) for row in y])
    if not is_complete:
        y[0, 1:] = -1
    p, orders = rng.dirichlet(np.ones(4), N_PRIOR), oracle.constrained_orders(4)
    masses = oracle.Weighted.of(y, p, orders, available=available).order_masses
    idata = standard(constant(P, (4, 1000)), draws_of(masses, rng), y, available=available)
    brute = brute_evidence(y, p, orders, [1 / 8] * 8, available)
    assert_close(analysis.evidence(idata).loc["fitted"], brute)


def test_an_evidence_that_cannot_be_computed_points_to_loo(mixture):
    y = np.array([FORWARD])
    with pm.Model() as model:
        p = pm.Gamma("p", pm.Exponential("a", 1), 1, shape=4)
        epl.EPL("y", p, epl.ReferenceOrder("rho", 4), observed=y)
    idata = own(y, a=constant(1.0), p=constant(P), rho=constant(ZIGZAG))
    with pytest.raises(ValueError, match=r"`a` in another role.*LOO"):
        analysis.evidence(idata, model=model)
    with pytest.raises(ValueError, match=r"mixture.*LOO"):
        analysis.evidence(mixture)


def test_loo_matches_exact_cross_validation(rng):
    y = oracle.simulate(P, ZIGZAG, 25, rng)
    data = epl.Rankings.from_orderings(y)
    table = epl.compare_models(data, draws=500, tune=100, random_seed=1, progressbar=False)
    assert table.index[0] == "1 component" and table["converged"].all()
    assert table["elpd_diff"].iloc[0] == 0 and (table["elpd_diff"].iloc[1:] < 0).all()
    logits = np.log(rng.dirichlet(np.ones(4), 20_000))
    rivals = {
        "1 component": oracle.constrained_orders(4),
        "forward": [FORWARD],
        "backward": [BACKWARD],
    }
    for name, orders in rivals.items():
        each = np.array([[oracle.log_probability(row, logits, rho) for rho in orders] for row in y])
        whole = each.sum(axis=0)
        exact = np.sum(logsumexp(whole) - logsumexp(whole - each, axis=(1, 2)))
        # The log likelihood has a spread of about 2, and each side has some 500 effective draws.
        assert table["elpd"][name] == pytest.approx(exact, abs=4 * 2 * np.sqrt(2 / 500))


def test_loo_prefers_the_mixture_that_made_the_data(mixture, rng):
    y = mixture.observed_data["y"].values
    single = standard(rng.dirichlet(300 * P, (2, 100)), constant(FORWARD), y)
    assert list(analysis.compare({"one": single, "two": mixture}).index) == ["two", "one"]


def test_bad_comparisons(mixture, two_modes):
    with pytest.raises(ValueError, match="different rankings"):
        analysis.compare({"one": two_modes, "two": mixture})
    with pytest.raises(ValueError, match="two or more fits"):
        analysis.compare(two_modes)
    with pytest.raises(ValueError, match=r"components is 3.*\[1, 2, 3\]"):
        epl.compare_models(epl.Rankings.from_orderings([FORWARD]), components=3)
