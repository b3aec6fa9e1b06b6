import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pytensor.graph.replace import vectorize_graph
from scipy.optimize import approx_fprime
from scipy.stats import chisquare

import pymc_epl as epl
from tests import oracle
from tests.checks import assert_means, sample

QUICK = "FAST_COMPILE"
P = np.array([0.1, 0.4, 0.3, 0.2])
RHO = (3, 0, 2, 1)
EVERY = np.array(oracle.all_orders(4))


def logp(distribution, value):
    return pm.logp(distribution, value).eval(mode=QUICK)


def assert_frequencies(draws, values, probabilities):
    counts = [(draws == value).all(axis=-1).sum() for value in values]
    assert sum(counts) == len(draws)
    assert chisquare(counts, np.array(probabilities) * len(draws)).pvalue > 1e-4


def test_log_probability_is_per_ranking_and_ignores_scale():
    expected = [oracle.log_probability(row, np.log(P), RHO) for row in EVERY]
    assert logp(epl.EPL.dist(7 * P, RHO), EVERY) == pytest.approx(expected)
    assert logp(epl.EPL.dist(logit_p=np.log(P) + 3, rho=RHO), EVERY) == pytest.approx(expected)
    assert logp(epl.EPL.dist(P, RHO), EVERY[5]) == pytest.approx(expected[5])
    forward = [oracle.log_probability(row, np.log(P), range(4)) for row in EVERY]
    assert logp(epl.PlackettLuce.dist(P), EVERY) == pytest.approx(forward)


@pytest.mark.parametrize("row", [[0, 0, 1, 2], [1, 2, 3, 4], [0, 1, 2, -2], [0.5, 1, 2, 3]])
def test_off_the_support(row):
    value = pt.as_tensor(np.array(row))
    assert epl.EPL.logp(value, *epl.EPL.dist(P, RHO).owner.inputs[2:]).eval(mode=QUICK) == -np.inf


def test_parameters_broadcast():
    p = np.random.default_rng(0).random((2, 1, 1, 4))
    rho = np.array([RHO, (0, 1, 2, 3), (1, 3, 0, 2)])[:, None]
    distribution = epl.EPL.dist(p, rho)
    assert pm.draw(distribution, mode=QUICK).shape == (2, 3, 1, 4)
    found = logp(distribution, EVERY[:5])
    for i, j, k in np.ndindex(2, 3, 5):
        expected = oracle.log_probability(EVERY[k], np.log(p[i, 0, 0]), rho[j, 0])
        assert found[i, j, k] == pytest.approx(expected)


@pytest.mark.parametrize("mode", [QUICK, None])
def test_gradient_at_extreme_logits(mode):
    logits = pt.dvector("logits")
    total = pm.logp(epl.EPL.dist(logit_p=logits, rho=RHO), EVERY).sum()
    function = pm.compile([logits], [total, pytensor.grad(total, logits)], mode=mode)
    for point in (np.array([500.0, -500, 0, 499]), np.log(P)):
        value, gradient = function(point)
        assert value == pytest.approx(oracle.log_likelihood(EVERY, point, RHO))
        numeric = approx_fprime(point, lambda x: oracle.log_likelihood(EVERY, x, RHO), 1e-6)
        assert gradient == pytest.approx(numeric, abs=1e-3)


def test_second_derivatives_and_vectorisation():
    logits, many = pt.dvector("logits"), np.log([P, P[::-1]])
    total = pm.logp(epl.EPL.dist(logit_p=logits, rho=RHO), EVERY[:7]).sum()
    gradient = pytensor.grad(total, logits)
    first = pm.compile([logits], gradient, mode=QUICK)
    second = pytensor.grad(gradient[1], logits).eval({logits: many[0]}, mode=QUICK)
    assert second == pytest.approx(approx_fprime(many[0], first, 1e-7)[1], abs=1e-5)
    batched = vectorize_graph(total, {logits: pt.as_tensor(many)}).eval(mode=QUICK)
    assert batched == pytest.approx(oracle.log_likelihood(EVERY[:7], many, RHO))


@pytest.mark.parametrize(("rho", "available"), [((1, 3, 0, 2), None), (RHO, [1, 0, 1, 1])])
def test_draws_follow_the_probabilities(rho, available):
    distribution = epl.EPL.dist(P, rho, available=available, size=20_000)
    values = EVERY if available is None else [[*row[row != 1], -1] for row in EVERY[6:12]]
    expected = np.exp([oracle.log_probability(row, np.log(P), rho, available) for row in values])
    assert_frequencies(pm.draw(distribution, random_seed=1, mode=QUICK), values, expected)


def test_support_point_is_the_modal_ordering():
    point = support_point(epl.EPL.dist(P, RHO, size=2)).eval(mode=QUICK)
    assert point.tolist() == [[2, 0, 3, 1]] * 2


def test_constrained_order():
    p_top, orders = np.array([0.7, 0.2, 0.4]), oracle.constrained_orders(4)
    expected = [oracle.order_prior(row, p_top) * (tuple(row) in orders) for row in EVERY]
    assert np.exp(logp(epl.ReferenceOrder.dist(4, p_top=p_top), EVERY)) == pytest.approx(expected)
    draws = pm.draw(epl.ReferenceOrder.dist(4, p_top=p_top, size=20_000), random_seed=1, mode=QUICK)
    assert_frequencies(draws, orders, [oracle.order_prior(order, p_top) for order in orders])
    per_group = epl.ReferenceOrder.dist(4, p_top=np.array([[1.0], [0.0]]))
    assert pm.draw(per_group, mode=QUICK).tolist() == [[0, 1, 2, 3], [3, 2, 1, 0]]


def test_unrestricted_order():
    distribution = epl.ReferenceOrder.dist(4, constrained=False)
    assert logp(distribution, [[1, 3, 0, 2], [1, 1, 0, 2]]) == pytest.approx([-np.log(24), -np.inf])
    many = epl.ReferenceOrder.dist(4, constrained=False, size=20_000)
    assert_frequencies(pm.draw(many, random_seed=1, mode=QUICK), EVERY, np.full(24, 1 / 24))


@pytest.fixture(scope="module")
def survey():
    orderings = oracle.simulate(P, RHO, 30, np.random.default_rng(0))
    coords = {"item": list("abcd"), "stage": range(4), "place": range(4), "ranker": range(30)}
    with pm.Model(coords=coords) as model:
        data = pm.Data("data", orderings, dims=("ranker", "place"))
        p = pm.Gamma("p", 1, 1, dims="item")
        rho = epl.ReferenceOrder("rho", n_items=4, dims="stage")
        epl.EPL("y", p=p, rho=rho, observed=data, dims=("ranker", "place"))
    return model, orderings, sample(model, 200)


def test_predictive_sampling(survey):
    model, _, idata = survey
    prior = pm.sample_prior_predictive(50, model=model, random_seed=1)
    later = pm.sample_posterior_predictive(idata, model=model, random_seed=1, progressbar=False)
    assert prior.prior["rho"].dims == ("chain", "draw", "stage")
    assert (np.sort(prior.prior_predictive["y"].values) == np.arange(4)).all()
    replicated, posterior = later.posterior_predictive["y"].values, idata.posterior
    first_picks = np.take_along_axis(replicated, posterior["rho"].values[:, :, None, :1], axis=-1)
    shares = (first_picks == np.arange(4)).mean(axis=2)
    assert_means(shares - oracle.normalised(posterior["p"].values), np.zeros(4))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_arviz_reads_the_result(survey):
    model, orderings, idata = survey
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    p, rho = (idata.posterior[name].values[1, 7] for name in ("p", "rho"))
    expected = [oracle.log_probability(row, np.log(p), rho) for row in orderings]
    assert idata.log_likelihood["y"].values[1, 7] == pytest.approx(expected)
    assert az.loo(idata, pointwise=True).pareto_k.shape == (30,)
    assert "p[a]" in az.summary(idata).index
    assert float(az.rhat(idata)["p"].max()) < 1.05
    assert az.plot_trace(idata) is not None


def test_model_transformations(survey):
    model, orderings, _ = survey
    assert "EPL" in pm.model_to_graphviz(model).source
    assert "ReferenceOrder" in model.str_repr()
    point, prior = {"p_log__": np.log(P)}, (np.log(P) - P).sum()
    likelihood = oracle.log_likelihood(orderings, np.log(P), RHO)
    for change, added in ((pm.do, 0), (pm.observe, -np.log(8))):
        changed = change(model, {"rho": np.array(RHO)})
        assert changed.compile_logp(mode=QUICK)(point) == pytest.approx(prior + likelihood + added)


def observe(rows, **parameters):
    with pm.Model(coords={"three": range(3)}):
        epl.EPL("y", observed=rows, **{"p": P} | parameters)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: observe([[0, 1, 2, 3], [0, 1, 1, 3]]), r"(?i)row 1"),
        (lambda: observe([[0, 1, 2, 3], [0, 1, 7, 3]]), r"(?i)row 1.*7"),
        (lambda: observe(EVERY + 1), "1-based"),
        (lambda: observe([[0, 1, 2, 3], [0, 1.5, 2, 3]]), r"(?i)row 1.*1\.5"),
        (lambda: observe(np.array([[0, 1, 2, 3], [0, 1, 2, np.nan]])), r"(?i)row 1"),
        (lambda: observe(pytensor.shared(np.array([[0, 1.5, 2, 3]]))), r"1\.5"),
        (lambda: observe(np.empty((0, 4))), "no rows"),
        (lambda: observe([[0]], p=[1.0]), "at least 2"),
        (lambda: observe([[0, 1, 2]]), "4"),
        (lambda: observe(EVERY, p=np.ones((5, 4))), r"do not broadcast.*\(5, 4\)"),
        (lambda: observe(EVERY, rho=[0, 1, 2]), "shape of `rho`"),
        (lambda: observe(EVERY, rho=[1, 2, 3, 4]), "subtract 1"),
        (lambda: observe(EVERY, p=[1, 0, 1, 1]), r"p\[1\] is 0"),
        (lambda: observe(EVERY, logit_p=P), "exactly one"),
        (lambda: observe(EVERY[0], dims="three"), "has length 3"),
        (
            lambda: observe([[0, 1, 2, -1]], available=[1, 1, 1, 0], rho=[1, 0, 2, 3]),
            "Row 0 ranks 3",
        ),
        (
            lambda: observe([[0] + [-1] * 19], p=np.ones(20), rho=[19, 0, *range(1, 19)]),
            "PlackettLuce",
        ),
        (lambda: epl.ReferenceOrder.dist(1), "at least 2"),
        (lambda: epl.ReferenceOrder.dist(4, p_top=1.2), "p_top is 1.2"),
        (lambda: epl.ReferenceOrder.dist(4, p_top=[0.5] * 4), "3 choices"),
        (lambda: epl.ReferenceOrder.dist(4, constrained=False, p_top=0.5), "takes no `p_top`"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_top_k_of_many_items_has_no_limit_in_the_forward_order():
    p = np.random.default_rng(0).random(200)
    expected = np.log(p[5] / p.sum() * p[9] / (p.sum() - p[5]))
    assert logp(epl.PlackettLuce.dist(p), [5, 9] + [-1] * 198) == pytest.approx(expected)
    observe([[5, 9] + [-1] * 198], p=p)
