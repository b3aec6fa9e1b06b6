import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

import pymc_epl as epl
from tests import oracle
from tests.analysis.results import constant, own
from tests.checks import assert_means, assert_posterior, sample

QUICK = "FAST_COMPILE"
ORDERS = oracle.constrained_orders(4)
ORDERINGS = oracle.simulate([0.1, 0.4, 0.3, 0.2], (3, 0, 2, 1), 6, np.random.default_rng(0))
P_TOP = np.array([0.7, 0.2, 0.4])


def enumerated(logits, p_top, orderings=ORDERINGS):
    rows = np.broadcast_to(logits, orderings.shape)
    return logsumexp(
        [
            np.log(oracle.order_prior(order, p_top))
            + sum(
                oracle.log_probability(*pair, order) for pair in zip(orderings, rows, strict=True)
            )
            for order in ORDERS
        ]
    )


@pytest.mark.parametrize("shape", [(4,), (6, 4)])
@pytest.mark.parametrize("spread", [1, 500])
def test_value_and_gradient_match_enumeration(shape, spread):
    logits, p_top = pt.tensor("logits", shape=shape), pt.vector("p_top", shape=(3,))
    total = pm.logp(epl.MarginalEPL.dist(logit_p=logits, p_top=p_top, shape=(6, 4)), ORDERINGS)
    function = pm.compile(
        [logits, p_top], [total, *pytensor.grad(total, [logits, p_top])], mode=QUICK
    )
    point = np.random.default_rng(1).uniform(-spread, spread, shape)
    value, by_logit, by_top = function(point, P_TOP)
    assert value == pytest.approx(enumerated(point, P_TOP), abs=1e-8, rel=0)
    numeric = approx_fprime(point.ravel(), lambda x: enumerated(x.reshape(shape), P_TOP), 1e-6)
    assert by_logit.ravel() == pytest.approx(numeric, abs=1e-4)
    assert by_top == pytest.approx(
        approx_fprime(P_TOP, lambda x: enumerated(point, x), 1e-7), abs=1e-3
    )


def test_batches_of_samples():
    logits, samples = np.random.default_rng(1).normal(size=(2, 1, 4)), ORDERINGS.reshape(2, 3, 4)
    found = pm.logp(epl.MarginalEPL.dist(logit_p=logits, shape=(2, 3, 4)), samples).eval(mode=QUICK)
    assert found == pytest.approx([enumerated(logits[g], 0.5, samples[g]) for g in range(2)])


def test_a_drawn_sample_shares_one_order():
    distribution = epl.MarginalEPL.dist(logit_p=[90, 60, 30, 0], p_top=P_TOP, shape=(5000, 3, 4))
    draws = pm.draw(distribution, random_seed=1, mode=QUICK)
    assert (draws == draws[:, :1]).all()
    counts = [(np.argsort(draws[:, 0]) == order).all(axis=1).sum() for order in ORDERS]
    assert chisquare(counts, [5000 * oracle.order_prior(o, P_TOP) for o in ORDERS]).pvalue > 1e-4


@pytest.fixture(scope="module")
def case():
    with pm.Model(coords={"ranker": range(6), "place": range(4)}) as model:
        logits = pm.Normal("logits", shape=4)
        epl.MarginalEPL(
            "y", logit_p=logits, p_top=P_TOP, observed=ORDERINGS, dims=("ranker", "place")
        )
    draws = np.exp(np.random.default_rng(0).normal(size=(200_000, 4)))
    return model, oracle.Weighted.of(ORDERINGS, draws, ORDERS, P_TOP)


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_nuts_then_recovering_the_order(case, sampler):
    """So few rankings leave the modes close enough for NUTS to cross."""
    model, exact = case
    idata = sample(model, 1500, chains=2, nuts_sampler=sampler)
    epl.recover_reference_order(idata, model=model, log_likelihood=True, random_seed=1)
    assert_posterior(idata, exact, np.exp(idata.posterior["logits"].values))
    logits, rho = (idata.posterior[name].values[1, 3] for name in ("logits", "rho"))
    expected = [oracle.log_probability(row, logits, rho) for row in ORDERINGS]
    assert idata.log_likelihood["y"].values[1, 3] == pytest.approx(expected)
    assert az.loo(idata, pointwise=True).pareto_k.shape == (6,)


def test_smc(case):
    model, exact = case
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    draws = pm.sample_smc(500, model=model, random_seed=1, **options).posterior["logits"].values
    # Resampling repeats particles, which leaves about half of them effective.
    assert_means(
        softmax(draws, axis=-1), exact.mean(oracle.normalised(exact.p)), reference_ess=1000
    )


def test_optimisers(case):
    model, _ = case

    def density(logits):
        return enumerated(logits, P_TOP) - logits @ logits / 2

    mode = pm.find_MAP(model=model, progressbar=False)["logits"]
    assert approx_fprime(mode, density, 1e-6) == pytest.approx(0, abs=1e-3)
    losses = pm.fit(3000, model=model, progressbar=False, random_seed=1).hist
    assert losses[-500:].mean() < losses[:500].mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": [[0, 1, 2, 3], [0, 1, -1, -1]]}, "Row 1 has an unreported place"),
        ({"observed": ORDERINGS + 1}, "1-based"),
        ({"observed": ORDERINGS, "p": np.ones((5, 4))}, "5 rows, for 6 rankings"),
        ({}, "whole sample"),
    ],
)
def test_bad_input(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        epl.MarginalEPL("y", **{"p": np.ones(4)} | options)


def predictive_case(likelihood):
    """Thirty rankers who go from the worst upward, and a posterior at their true supports."""
    logits = np.array([3.0, 2, 1, 0])
    orderings = oracle.simulate(np.exp(logits), (3, 2, 1, 0), 30, np.random.default_rng(0))
    with pm.Model() as model:
        x, y = pm.Normal("x", shape=4), pm.Data("data", orderings)
        likelihood("y", logit_p=x, observed=y, shape=(y.shape[0], 4))
    return model, own(orderings, x=constant(logits)), orderings


def predict(idata, model, **options):
    options |= {"progressbar": False, "random_seed": 0, "compile_kwargs": {"mode": QUICK}}
    return pm.sample_posterior_predictive(idata, model=model, **options)


def test_predictions_from_the_prior_of_the_order_are_refused():
    model, idata, orderings = predictive_case(epl.MarginalEPL)
    with pm.Model() as unobserved:
        x = pm.Normal("x", shape=4)
        epl.MarginalEPL("y", logit_p=x, shape=(30, 4))
        epl.MarginalEPL("others", logit_p=x, shape=(2, 4))
        epl.MarginalEPL("forward", logit_p=x, p_top=1.0, shape=(2, 4))
    pm.set_data({"data": orderings[:5]}, model=model)
    for each in (model, unobserved, pm.observe(unobserved, {"y": orderings})):
        with pytest.raises(ValueError, match=r"from its prior.*recover_reference_order"):
            predict(idata, each, var_names=["y"], predictions=each is model)
    with pytest.warns(UserWarning, match="only a new population"):
        predict(idata, unobserved, var_names=["others"])
    predict(idata, unobserved, var_names=["forward"])
    with pytest.raises(ValueError, match=r"undo any pm\.set_data"):
        epl.recover_reference_order(idata, model=model)
    prior = pm.sample_prior_predictive(3, model=model, compile_kwargs={"mode": QUICK})
    assert prior.prior_predictive["y"].shape == (1, 3, 5, 4)


def test_the_way_to_predict_that_the_refusal_names():
    model, idata, _ = predictive_case(epl.MarginalEPL)
    epl.recover_reference_order(idata, model=model, random_seed=0)
    copy, _, _ = predictive_case(
        lambda name, **given: epl.EPL(name, rho=epl.ReferenceOrder("rho", 4), **given)
    )
    drawn = predict(idata, copy).posterior_predictive["y"].values
    last = softmax([3, 2, 1, 0])
    shares = np.bincount(drawn[..., -1].ravel()) / drawn[..., -1].size
    assert shares == pytest.approx(last, abs=4 * 0.5 / np.sqrt(drawn[..., -1].size))
    table = epl.analysis.rank_probabilities(idata, model=model)
    assert table["4th"].to_numpy() == pytest.approx(last, abs=0.005)
