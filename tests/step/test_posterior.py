"""The standard model through `pm.sample`, against exact posteriors."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl.core.modes.supports import find_modes
from tests import oracle
from tests.checks import (
    assert_means,
    assert_posterior,
    gamma_model,
    sample,
    total_variation,
)

COMPLETE = ["sport", "salad", "gaming", "song", "sushi", "sport_group_1", "sport_group_2"]
UNRESTRICTED = [f"{name}_unrestricted" for name in ("song", "salad", "gaming", "n_50_K_5")]
PARTIAL = ["apa_top_k", "salad_top_2", "gaming_best_worst"]


@pytest.mark.parametrize("name", [*COMPLETE, "salad_concentration_3", *UNRESTRICTED, *PARTIAL])
def test_published_posteriors(name, data_dir):
    orderings, masses, means = oracle.published(data_dir, name)
    shape = 3.0 if "concentration" in name else 1.0
    model = gamma_model(orderings, shape, constrained=name not in UNRESTRICTED)
    idata = sample(model, 1000 if name in PARTIAL else 4000)
    assert total_variation(idata.posterior["rho"], masses) <= (0.04 if name in PARTIAL else 0.03)
    assert_means(oracle.normalised(idata.posterior["p"].values), means, reference_error=3e-4)
    assert set(idata.posterior.data_vars) == {"p", "rho"}


def test_the_search_finds_both_modes_of_one_order(data_dir):
    """On these ballots the best-first order has two modes, and a climb may find the lesser."""
    orderings, masses, _ = oracle.published(data_dir, "gaming_best_worst")
    [posterior] = epl.EPLStep(model=gamma_model(orderings))._sweep.variables[0].posteriors
    exact = sum(mass for order, mass in masses.items() if order[0] == 0)
    for seed in range(5):
        found = find_modes(posterior, np.random.default_rng(seed)).first_place_mass()
        assert found[0] == pytest.approx(exact, rel=0.25)


@pytest.mark.parametrize(
    ("file", "order", "probability"),
    [
        ("n_50_K_5", "5 4 2 3 1", 0.716),
        ("n_50_K_10", "2 10 5 4 3 1 9 8 7 6", 0.604),
        ("n_500_K_20", "15 2 17 12 20 6 13 19 18 7 1 16 8 5 4 9 3 11 10 14", 0.313),
    ],
)
def test_probabilities_of_johnson_henderson_and_boys(file, order, probability, data_dir):
    orderings = np.loadtxt(data_dir / "unrestricted" / f"{file}.ssv", dtype=int) - 1
    idata = sample(gamma_model(orderings, constrained=False), 1500)
    is_true = (idata.posterior["rho"].values == np.array(order.split(), dtype=int) - 1).all(axis=-1)
    assert is_true.mean() == pytest.approx(probability, abs=0.03)
    assert az.rhat(is_true.astype(float)) <= 1.01
    assert az.rhat(idata.posterior["p"].to_dataset())["p"].max() <= 1.01


def test_paper_scheme_on_salad(data_dir):
    orderings, masses, _ = oracle.published(data_dir, "salad")
    idata = sample(gamma_model(orderings), 25_000, chains=2, epl={"moves": epl.moves.PAPER})
    assert total_variation(idata.posterior["rho"], masses) <= 0.03


def enumerated(orderings, shape=1.0, **options):
    n_items = orderings.shape[1]
    p = np.random.default_rng(0).gamma(shape, size=(200_000, n_items))
    return oracle.Weighted.of(orderings, p, oracle.constrained_orders(n_items), **options)


@pytest.mark.parametrize("seed", [0, 1])
def test_simulated_sets_of_four_items(seed):
    rng = np.random.default_rng(seed)
    orderings = oracle.simulate(rng.random(4), oracle.constrained_orders(4)[3 + seed], 20, rng)
    exact, model = enumerated(orderings), gamma_model(orderings)
    for idata in (
        sample(model, 4000),
        sample(model, 15_000, chains=2, epl={"moves": epl.moves.PAPER}),
    ):
        assert total_variation(idata.posterior["rho"], exact.order_masses) <= 0.03
        assert_posterior(idata, exact)


@pytest.mark.parametrize(
    "orderings",
    [
        [[2, 0, 3, 1]],
        [[2, 0, 1]] * 15,
        [[0, 1]] * 5 + [[1, 0]] * 2,
        [[0, 1, 2], [1, 0, 2], [1, 2, 0]] * 3,
    ],
    ids=["one ranking", "unanimous", "two items", "never first"],
)
def test_edge_cases(orderings):
    orderings = np.array(orderings)
    exact, model = enumerated(orderings), gamma_model(orderings)
    assert_posterior(sample(model, 3000), exact)
    slow = sample(
        model, 3000, chains=2, epl={"moves": [*epl.moves.PAPER, epl.moves.ModeJump(every=9)]}
    )
    assert_posterior(slow, exact)


def test_sparse_dirichlet_prior_and_uneven_choices():
    orderings, p_top = np.array([[0, 1, 2], [0, 2, 1], [1, 0, 2]]), [0.2, 0.9]
    with pm.Model() as model:
        p = pm.Dirichlet("p", np.full(3, 0.3))
        epl.EPL("y", p, epl.ReferenceOrder("rho", 3, p_top=p_top), observed=orderings)
    assert_posterior(sample(model, 3000), enumerated(orderings, 0.3, p_top=p_top))


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_choices_that_the_prior_fixes():
    orderings, p_top = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [1, 0, 3, 2]] * 3), [0, 0.5, 1]
    assert_posterior(
        sample(gamma_model(orderings, p_top=p_top)), enumerated(orderings, p_top=p_top)
    )


def test_unequal_rates_and_the_scale():
    orderings, rate = np.array([[0, 1, 2], [0, 2, 1], [1, 0, 2]] * 2), np.array([5.0, 1, 0.3])
    p = np.random.default_rng(0).gamma(2, 1 / rate, (200_000, 3))
    exact = oracle.Weighted.of(orderings, p, oracle.constrained_orders(3))
    idata = sample(gamma_model(orderings, 2.0, rate), 3000)
    assert_posterior(idata, exact)
    assert_means(idata.posterior["p"].values, exact.mean(p), reference_ess=exact.ess)


def test_subsets():
    rng = np.random.default_rng(0)
    orderings = oracle.simulate([0.1, 0.4, 0.3, 0.2, 0.6], (4, 0, 1, 3, 2), 14, rng)
    available = np.array([rng.permutation(5) < rng.integers(2, 5) for _ in orderings])
    for row, mask in zip(orderings, available, strict=True):
        row[:] = [*row[mask[row]], *[-1] * (5 - mask.sum())]
    exact = enumerated(orderings, available=available)
    assert_posterior(sample(gamma_model(orderings, available=available), 3000), exact)


def test_a_chain_started_in_a_mirror_of_no_mass_leaves_it():
    logits, rho = np.linspace(-1, 1, 8), (0, 1, 7, 2, 6, 5, 3, 4)
    orderings = oracle.simulate(np.exp(logits), rho, 4000, np.random.default_rng(0))
    mirror = {"p": np.exp(-logits), "rho": 7 - np.array(rho)}
    idata = sample(gamma_model(orderings), 100, tune=50, initvals=mirror)
    assert (idata.posterior["rho"].values == rho).all(axis=-1).mean() > 0.95
