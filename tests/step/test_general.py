"""Models beyond the standard one, through plain `pm.sample`."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax

import pymc_epl as epl
from tests import oracle
from tests.checks import assert_means, assert_orders, assert_posterior, sample, total_variation

pytestmark = pytest.mark.filterwarnings("error::pymc_epl.step.sweeps.watch.MissedModeWarning")

ORDERS = oracle.constrained_orders(4)
ORDERINGS = oracle.simulate([0.1, 0.4, 0.3, 0.2], (3, 0, 2, 1), 10, np.random.default_rng(0))
GROUP = np.arange(10) % 2
DRAWS = 200_000


def prior_supports(*shape):
    return np.random.default_rng(0).gamma(2, size=(DRAWS, *shape))


def weights(logits, orderings=ORDERINGS):
    return np.array([oracle.log_likelihood(orderings, logits, order) for order in ORDERS])


@pytest.mark.parametrize("transformed", [False, True])
@pytest.mark.parametrize("name", ["salad", "gaming", "sport"])
def test_normal_logits(name, transformed, data_dir):
    orderings, masses, means = oracle.published(data_dir, f"{name}_normal_logits")
    n_items = orderings.shape[1]
    with pm.Model() as model:
        if transformed:
            logits = pm.Deterministic("logits", (pm.Normal("raw", 3, 2, shape=n_items) - 3) / 2)
            supports = {"p": pm.math.softmax(logits)}
        else:
            supports = {"logit_p": pm.Normal("logits", shape=n_items)}
        epl.EPL("y", rho=epl.ReferenceOrder("rho", n_items), observed=orderings, **supports)
    posterior = sample(model, 1200, tune=300, chains=3).posterior
    assert total_variation(posterior["rho"], masses) <= 0.04
    assert_means(softmax(posterior["logits"].values, axis=-1), means, reference_error=3e-4)
    if name == "salad":
        assert all(set(chain) == {0, 3} for chain in posterior["rho"].values[..., 0])


def test_both_sport_groups_in_one_model(data_dir):
    entries = [oracle.published(data_dir, f"sport_group_{number}") for number in (1, 2)]
    group = np.repeat([0, 1], [len(entry[0]) for entry in entries])
    with pm.Model() as model:
        p, rho = pm.Gamma("p", 1, 1, shape=(2, 7)), epl.ReferenceOrder("rho", 7, shape=(2, 7))
        epl.EPL("y", p[group], rho[group], observed=np.vstack([entry[0] for entry in entries]))
    posterior = sample(model, 2000).posterior
    for index, (_, masses, means) in enumerate(entries):
        assert total_variation(posterior["rho"].values[:, :, index], masses) <= 0.03
        supports = oracle.normalised(posterior["p"].values[:, :, index])
        assert_means(supports, means, reference_error=3e-4)


@pytest.mark.parametrize("target", ["p", "rho", "veto", "hidden"])
def test_other_terms_shift_the_posterior(target):
    draws = prior_supports(4)
    plain = weights(np.log(draws))
    tilts = {
        "p": -2.0 * draws[:, 1],
        "rho": np.array([[1.5 * (order[0] == 0) - 0.5 * order[2]] for order in ORDERS]),
        "veto": np.array([[-np.inf if order[1] == 0 else 0.0] for order in ORDERS]),
        "hidden": -0.5 * plain,
    }
    with pm.Model() as model:
        p, rho = pm.Gamma("p", 2, 1, shape=4), epl.ReferenceOrder("rho", 4)
        if target == "hidden":
            pm.Potential("tempered", 0.5 * pm.logp(epl.EPL.dist(p, rho), ORDERINGS))
        else:
            epl.EPL("y", p, rho, observed=ORDERINGS)
            terms = {
                "p": -2.0 * p[1],
                "rho": 1.5 * pm.math.eq(rho[0], 0) - 0.5 * rho[2],
                "veto": pm.math.switch(pm.math.eq(rho[1], 0), -np.inf, 0.0),
            }
            pm.Potential("tilt", terms[target])
    exact = oracle.Weighted(draws, ORDERS, plain + tilts[target])
    unshifted = oracle.Weighted(draws, ORDERS, plain).order_masses
    assert max(abs(exact.order_masses[order] - unshifted[order]) for order in ORDERS) > 0.08
    assert_posterior(sample(model, chains=2, initvals={"rho": np.arange(4)}), exact)


def test_hyperpriors_are_read_on_every_sweep():
    rng = np.random.default_rng(0)
    c, d, p_top = rng.gamma(2, 1, DRAWS), rng.gamma(3, 1 / 3, (DRAWS, 4)), rng.beta(2, 1, DRAWS)
    draws = rng.gamma(c[:, None], 1 / d) + 1e-300
    tops = [sum(o[t] == min(o[t:]) for t in range(3)) for o in ORDERS]
    priors = np.log([p_top**n * (1 - p_top) ** (3 - n) for n in tops])
    exact = oracle.Weighted(draws, ORDERS, weights(np.log(draws)) + priors)
    with pm.Model() as model:
        p = pm.Gamma("p", pm.Gamma("c", 2, 1), pm.Gamma("d", 3, 3, shape=4))
        rho = epl.ReferenceOrder("rho", 4, p_top=pm.Beta("p_top", 2, 1))
        epl.EPL("y", p, rho, observed=ORDERINGS)
    idata = sample(model, 1500, chains=2)
    assert "accept_augmented_gibbs" in idata.sample_stats
    assert_posterior(idata, exact)
    for name, values in {"c": c, "d": d, "p_top": p_top}.items():
        assert_means(idata.posterior[name].values, exact.mean(values), reference_ess=exact.ess)


def test_groups_that_share_an_order_over_two_variables():
    draws = prior_supports(2, 4)
    parts = [weights(np.log(draws[:, g]), ORDERINGS[g == GROUP]) for g in range(2)]
    with pm.Model() as model:
        p, rho = pm.Gamma("p", 2, 1, shape=(2, 4)), epl.ReferenceOrder("rho", 4)
        for g in range(2):
            epl.EPL(f"y{g}", p[g], rho, observed=ORDERINGS[g == GROUP])
    assert_posterior(sample(model, chains=2), oracle.Weighted(draws, ORDERS, sum(parts)))


@pytest.mark.parametrize("kind", ["unrestricted", "subsets and holes"])
def test_normal_logits_with_other_orders_and_partial_rankings(kind):
    orderings, available, orders = ORDERINGS.copy(), None, oracle.all_orders(4)
    orderings[:3, 2:] = -1
    if kind != "unrestricted":
        available, orders = np.ones((10, 4), dtype=bool), ORDERS
        available[np.arange(6, 10), orderings[6:, 3]], orderings[6:, 3] = False, -1
    draws = np.exp(np.random.default_rng(0).normal(size=(DRAWS // 2, 4)))
    with pm.Model() as model:
        logits = pm.Normal("logits", shape=4)
        rho = epl.ReferenceOrder("rho", 4, constrained=kind != "unrestricted")
        epl.EPL("y", logit_p=logits, rho=rho, available=available, observed=orderings)
    idata = sample(model, chains=2)
    exact = oracle.Weighted.of(orderings, draws, orders, available=available)
    assert_posterior(idata, exact, np.exp(idata.posterior["logits"].values))


def test_a_pooled_hierarchy_crosses_between_its_mirror_modes():
    """Reversing the rankings and renaming the items leaves these data alone, so by symmetry
    the top-first and bottom-first modes of the whole hierarchy weigh the same."""
    rows = np.array([[0, 1, 2]] * 30 + [[1, 0, 2], [0, 2, 1]] * 5)
    group = np.repeat(np.arange(4), len(rows))
    with pm.Model() as model:
        offsets = pm.HalfNormal("spread", 0.2) * pm.Normal("z", shape=(4, 3))
        logits = pm.Normal("mean", 0, 2, shape=3) + offsets
        rho = epl.ReferenceOrder("rho", 3, shape=(4, 3))
        epl.EPL("y", logit_p=logits[group], rho=rho[group], observed=np.tile(rows, (4, 1)))
    top_first = sample(model, 400, chains=2).posterior["rho"].values[:, :, 0, 0] == 0
    assert (np.diff(top_first, axis=1).sum(axis=1) >= 20).all()
    assert_means(top_first, 0.5)


def test_an_order_without_data_follows_its_prior():
    with pm.Model() as model:
        epl.ReferenceOrder("rho", 4, p_top=0.7)
    masses = {order: oracle.order_prior(order, 0.7) for order in ORDERS}
    assert_orders(sample(model, chains=2).posterior["rho"].values, masses)
