"""Users' own models are read rightly, or refused."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl.analysis.checks.loo import log_likelihood_by_kind
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, MIRRORED, ZIGZAG, P
from tests.analysis.results import around, constant, exact_preferences, own, posterior_of

SHAPE = (2, 20)
Y = oracle.simulate(P, ZIGZAG, 60, np.random.default_rng(0))
GROUP = np.arange(60) % 2


def log_likelihood(draws):
    values, kinds = log_likelihood_by_kind(draws)
    return values[..., kinds]


def assert_likelihood(draws, y, logits, orders, available=None):
    """`logits` by (chain, draw, ranker, item) and `orders` by ranker, each to be broadcast."""
    logits = np.broadcast_to(logits, (*SHAPE, *y.shape))
    masks = [None] * len(y) if available is None else available
    expected = [
        oracle.log_probability(row, logits[:, :, at], order, masks[at])
        for at, (row, order) in enumerate(zip(y, np.broadcast_to(orders, y.shape), strict=True))
    ]
    np.testing.assert_allclose(log_likelihood(draws), np.stack(expected, axis=-1))


@pytest.mark.parametrize("name", ["p", "logit_p"])
def test_the_names_of_the_arguments_are_enough(rng, name):
    p = 7 * around(P, rng, SHAPE)
    idata = own(Y, **{name: p if name == "p" else np.log(p)}, rho=constant(ZIGZAG, SHAPE))
    np.testing.assert_allclose(analysis.supports(idata)["mean"], p.mean(axis=(0, 1)) / 7)


def test_positive_logits_called_p_are_not_read_as_supports():
    idata = own(Y, p=constant(np.log(P) + 30, SHAPE), rho=constant(ZIGZAG, SHAPE))
    with pytest.raises(ValueError, match="fit the rankings poorly"):
        epl.summary(idata)
    named = analysis.read_draws(idata, logit_p="p", rho="rho")
    np.testing.assert_allclose(analysis.supports(named)["mean"], P)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"p": P}, "does not settle"),
        ({"p": P, "rho": ZIGZAG, "slope": P}, "does not settle"),
        ({"p": np.log(P), "rho": ZIGZAG}, "not the supports"),
        ({"p": P, "rho": P}, "does not hold orders"),
        ({"p": [P, P], "rho": ZIGZAG}, "who follows which"),
    ],
)
def test_an_ambiguous_result_asks_for_the_model(variables, message):
    idata = own(Y, **{name: constant(value, SHAPE) for name, value in variables.items()})
    with pytest.raises(ValueError, match=f"{message}.*model="):
        epl.summary(idata)


def test_a_mask_that_only_the_model_holds(rng):
    y = np.array([[0, 1, 2, -1], [3, 1, -1, -1], [2, -1, -1, 0]])
    available = np.array([[1, 1, 1, 0], [0, 1, 1, 1], [1, 1, 1, 1]], dtype=bool)
    with pm.Model() as model:
        p, rho = pm.Gamma("p", 1, 1, shape=4), epl.ReferenceOrder("rho", 4)
        epl.EPL("y", p, rho, available=available, observed=y)
    p = around(P, rng, SHAPE)
    idata = own(y, p=p, rho=constant(BACKWARD, SHAPE))
    with pytest.raises(ValueError, match="unreported or never shown"):
        epl.summary(idata)
    draws = analysis.read_draws(idata, model=model)
    assert_likelihood(draws, y, np.log(p)[:, :, None], BACKWARD, available)


def test_logits_with_a_fixed_backward_order(rng):
    names = {"dish": list("wxyz")}
    with pm.Model(coords=names) as model:
        epl.EPL("y", logit_p=pm.Normal("worth", dims="dish"), rho=BACKWARD, observed=Y)
    idata = own(Y, names, worth=(["dish"], np.log(around(P, rng, SHAPE))))
    with model:
        overview = epl.summary(idata, checks=False)
    assert overview.orders["words"].item() == "worst to best"
    assert list(overview.preferences.index) == list("zyxw")
    assert overview.convergence["verdict"]["first choice"] == "fixed"
    named = analysis.read_draws(idata, logit_p="worth", rho=BACKWARD)
    np.testing.assert_allclose(analysis.supports(named)["mean"], overview.supports["mean"])


@pytest.mark.parametrize("shared", ["nothing", "order", "supports"])
def test_groups_take_their_coordinates(rng, shared):
    coords = {"town": ["north", "south"], "item": list("ABCD")}
    with pm.Model(coords=coords) as model:
        theta = pm.Gamma("theta", 1, 1, dims=("town", "item"))
        order = epl.ReferenceOrder("order", 4, shape=(2, 4))
        rows = {"order": 1 - GROUP, "supports": 1 - GROUP} | {shared: 0}
        epl.EPL("y", theta[rows["supports"]], order[rows["order"]], observed=Y)
    theta, orders = around(np.array([P, MIRRORED]), rng, SHAPE), np.array([ZIGZAG, BACKWARD])
    idata = own(
        Y, coords, theta=(["town", "item"], theta), order=(["town", "t"], constant(orders, SHAPE))
    )
    draws = analysis.read_draws(idata, model=model)
    logits = np.log(theta)[:, :, np.broadcast_to(rows["supports"], 60)]
    assert_likelihood(draws, Y, logits, orders[rows["order"]])
    south = analysis.supports(draws).loc["south"]
    np.testing.assert_allclose(south["mean"], theta[:, :, int(shared != "supports")].mean((0, 1)))
    assert (south["given"]["A"] == "worst to best") == (shared != "order")
    with pytest.raises(ValueError, match=r"no group 'east'.*\['north', 'south'\]"):
        analysis.supports(draws, group="east")


def test_groups_on_a_leading_axis_of_the_data(rng):
    y = Y.reshape(2, 30, 4)
    with pm.Model() as model:
        p, rho = pm.Gamma("p", 1, 1, shape=(2, 4)), epl.ReferenceOrder("rho", 4, shape=(2, 4))
        epl.EPL("y", p[:, None], rho[:, None], observed=y)
    p, orders = around(np.array([P, MIRRORED]), rng, SHAPE), np.array([ZIGZAG, BACKWARD])
    draws = analysis.read_draws(own(y, p=p, rho=constant(orders, SHAPE)), model=model)
    assert_likelihood(draws, Y, np.log(p).repeat(30, axis=2), orders.repeat(30, axis=0))


def test_supports_by_ranker_are_averaged_over_the_rankers():
    x = np.linspace(-1, 2, 60)[:, None]
    with pm.Model() as model:
        logits = pm.Normal("base", shape=4) + pm.Data("x", x[:, 0])[:, None] * pm.Normal(
            "slope", shape=4
        )
        epl.EPL("y", logit_p=logits, rho=epl.ReferenceOrder("rho", 4), observed=Y)
    slope = np.array([-2.0, 0, 1, 0])
    values = {"base": np.log(P), "slope": slope, "rho": ZIGZAG}
    idata = own(Y, **{name: constant(value, SHAPE) for name, value in values.items()})
    draws, p = analysis.read_draws(idata, model=model), oracle.normalised(P * np.exp(x * slope))
    assert_likelihood(draws, Y, np.log(p), ZIGZAG)
    np.testing.assert_allclose(analysis.supports(draws)["mean"], p.mean(axis=0))
    places, _ = exact_preferences([(1 / 60, row, ZIGZAG) for row in p])
    np.testing.assert_allclose(analysis.rank_probabilities(draws), places, atol=2.5 / 200_000**0.5)


@pytest.mark.parametrize("as_list", [False, True])
def test_a_mixture_of_ones_own(rng, as_list):
    with pm.Model(coords={"kind": ["keen", "wary"]}) as model:
        shares = pm.Dirichlet("shares", np.ones(2), dims="kind")
        p, rho = pm.Gamma("p", 1, 1, shape=(2, 4)), epl.ReferenceOrder("rho", 4, shape=(2, 4))
        each = (
            [epl.EPL.dist(p[at], rho[at]) for at in range(2)] if as_list else epl.EPL.dist(p, rho)
        )
        pm.Mixture("y", shares, each, observed=Y)
    p, shares = around(np.array([P, MIRRORED]), rng, SHAPE), rng.dirichlet([5, 5], SHAPE)
    idata = own(Y, p=p, rho=constant([ZIGZAG, FORWARD], SHAPE), shares=shares)
    draws = analysis.read_draws(idata, model=model)
    expected = sum(
        shares[..., at] * np.exp(oracle.log_probability(Y[5], np.log(p[:, :, at]), rho))
        for at, rho in enumerate([ZIGZAG, FORWARD])
    )
    np.testing.assert_allclose(log_likelihood(draws)[..., 5], np.log(expected))
    assert list(analysis.memberships(draws).columns) == ["keen", "wary"]


def test_a_marginal_model_needs_its_order_recovered(rng):
    with pm.Model() as model:
        epl.MarginalEPL("y", pm.Dirichlet("p", np.ones(4)), observed=Y)
    idata = own(Y, p=around(P, rng, SHAPE))
    with pytest.raises(ValueError, match="recover_reference_order"):
        epl.summary(idata, model=model)
    epl.recover_reference_order(idata, model=model, random_seed=1)
    share = (posterior_of(idata)["rho"] == np.array(ZIGZAG)).all("stage").mean().item()
    assert analysis.order_probabilities(idata, model=model)["probability"]["1 4 2 3"] == share


def test_latent_memberships_are_refused():
    with pm.Model() as model:
        rho, z = epl.ReferenceOrder("rho", 4, shape=(2, 4)), pm.Bernoulli("z", 0.5, shape=60)
        epl.EPL("y", P, rho[z], observed=Y)
    idata = own(Y, rho=constant([ZIGZAG, FORWARD], SHAPE), z=constant(GROUP, SHAPE))
    with pytest.raises(ValueError, match=r"pm\.Mixture"):
        epl.summary(idata, model=model)


def test_an_order_computed_from_other_variables():
    with pm.Model() as model:
        epl.EPL("y", P, pt.argsort(pm.Normal("keys", shape=4)), observed=Y)
    idata = own(Y, keys=constant([0.0, 2, 3, 1], SHAPE))
    assert analysis.order_probabilities(idata, model=model)["rho"].item() == ZIGZAG


def test_a_model_of_other_data_is_refused(two_modes):
    other = epl.build_model(epl.Rankings.from_orderings(Y))
    with pytest.raises(ValueError, match="`y` differs between the model and the result"):
        epl.summary(two_modes, model=other)


def test_what_is_not_a_result_is_refused():
    with pytest.raises(TypeError, match="not a Rankings"):
        epl.summary(epl.Rankings.from_orderings(Y))
