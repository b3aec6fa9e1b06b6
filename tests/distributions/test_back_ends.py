"""JAX, nutpie and variational inference give what the compiled kernels give, or say why not."""

import jax
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.sampling.jax import get_jaxified_graph

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore")
ORDERS = {"forward": [0, 1, 2, 3, 4], "backward": [4, 3, 2, 1, 0], "mixed": [4, 0, 1, 3, 2]}
QUIET = {"progressbar": False, "random_seed": 1, "compute_convergence_checks": False}


def rankings(kind, n_rows=12):
    rng = np.random.default_rng(0)
    orderings = rng.permuted(np.tile(np.arange(5), (n_rows, 1)), axis=1)
    lengths = rng.integers(2, 6, (n_rows, 1)) if "subset" in kind else np.full((n_rows, 1), 5)
    placed = rng.integers(1, lengths + 1) if "top" in kind else lengths
    available = orderings.argsort(axis=1) < lengths
    return np.where(np.arange(5) < placed, orderings, -1), available


def assert_same_in_jax(inputs, total, points):
    outputs = [total, *pytensor.grad(total, inputs)]
    compiled = pytensor.function(inputs, outputs, mode=UNCOMPILED)
    by_pytensor, alone = (get_jaxified_graph(inputs, own) for own in (outputs, [total]))
    by_jax = jax.jit(jax.value_and_grad(lambda *x: alone(*x)[0], range(len(inputs))))
    for point in points:
        value, slopes = by_jax(*point)
        for found in ([value, *slopes], jax.jit(by_pytensor)(*point)):
            for own, wanted in zip(found, compiled(*point), strict=True):
                np.testing.assert_allclose(own, wanted, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("kind", "shape"), [("whole", (5,)), ("subset", (12, 5)), ("top", (5,))])
def test_values_and_gradients_are_the_compiled_ones(kind, shape, order):
    orderings, available = rankings(kind)
    logits = pt.tensor("logits", shape=shape)
    rv = epl.EPL.dist(logit_p=logits, rho=ORDERS[order], available=available)
    total = (pm.logp(rv, orderings) * np.arange(1, 13)).sum()
    points = [[np.random.default_rng(1).normal(0, spread, shape)] for spread in (1, 30)]
    assert_same_in_jax([logits], total, points)


def test_many_repeated_rows_of_subsets_and_tops():
    orderings, available = rankings("top subset", 300)
    logits = pt.tensor("logits", shape=(5,))
    rv = epl.PlackettLuce.dist(logit_p=logits, available=available)
    assert_same_in_jax([logits], pm.logp(rv, orderings).sum(), [[np.linspace(-1, 2, 5)]])


@pytest.mark.parametrize("shape", [(5,), (12, 5)])
def test_the_marginal_likelihood_is_the_compiled_one(shape):
    logits, p_top = pt.tensor("logits", shape=shape), pt.tensor("p_top", shape=(4,))
    rv = epl.MarginalEPL.dist(logit_p=logits, p_top=p_top, shape=(12, 5))
    rng = np.random.default_rng(1)
    points = [[rng.normal(0, spread, shape), rng.random(4)] for spread in (1, 30)]
    assert_same_in_jax([logits, p_top], pm.logp(rv, rankings("whole")[0]), points)


def test_a_hessian_is_right_or_refused():
    logits, point = pt.tensor("logits", shape=(5,)), np.linspace(-1, 1, 5)

    def in_jax(order):
        total = pm.logp(epl.EPL.dist(logit_p=logits, rho=order), rankings("top")[0]).sum()
        function = get_jaxified_graph([logits], [total])
        return lambda x: function(x)[0]

    slope, shifts = jax.jit(jax.grad(plain := in_jax(ORDERS["forward"]))), 1e-5 * np.eye(5)
    differences = [(slope(point + shift) - slope(point - shift)) / 2e-5 for shift in shifts]
    np.testing.assert_allclose(jax.jit(jax.hessian(plain))(point), differences, atol=1e-6)
    with pytest.raises(NotImplementedError, match="default back end"):
        jax.hessian(in_jax(ORDERS["backward"]))(point)


def three_items(likelihood):
    """A model, and the mean and sd of its supports by quadrature."""
    rows = [[0, 1, 2]] * 4 + [[0, 2, 1]] * 2 + [[1, 0, 2], [2, 0, 1]]
    orders = {"plain": [[0, 1, 2]], "tops": [[2, 1, 0]], "marginal": oracle.constrained_orders(3)}
    with pm.Model(coords={"item": [*"abc"], "ranker": range(8), "place": range(3)}) as model:
        p, dims = pm.Dirichlet("p", np.ones(3), dims="item"), ("ranker", "place")
        if likelihood == "plain":
            epl.PlackettLuce("y", p, observed=pm.Data("rows", rows, dims=dims), dims=dims)
        elif likelihood == "tops":
            epl.EPL("y", p, [2, 1, 0], observed=np.where([1, 0, 0], rows, -1), dims=dims)
        else:
            epl.MarginalEPL("y", p, observed=rows, dims=dims)
    u, v = np.meshgrid(*[(np.arange(200) + 0.5) / 200] * 2)
    grid = np.array([u, (1 - u) * v, (1 - u) * (1 - v)])

    def chance(row, rho):
        a, b, c = (grid[row[place]] for place in rho)
        return a * b / (b + c)

    def seen(row, rho):
        return chance(row, rho) + (likelihood == "tops") * chance([row[0], row[2], row[1]], rho)

    mass = (1 - u) * sum(np.prod([seen(row, rho) for row in rows], 0) for rho in orders[likelihood])
    mean, square = ((grid**power * mass).sum((1, 2)) / mass.sum() for power in (1, 2))
    return model, mean, np.sqrt(square - mean**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "likelihood"),
    [("numpyro", "plain"), ("numpyro", "tops"), ("numpyro", "marginal"), ("nutpie", "tops")],
)
def test_other_samplers_find_the_posterior(sampler, likelihood):
    import arviz as az

    model, mean, sd = three_items(likelihood)
    options = {"idata_kwargs": {"log_likelihood": True}} if likelihood == "plain" else {}
    idata = pm.sample(
        1500, tune=500, chains=2, model=model, nuts_sampler=sampler, **QUIET, **options
    )
    sizes = az.ess(idata, var_names=["p"])["p"].values
    assert sizes.min() > 100
    assert (abs(idata.posterior["p"].mean(["chain", "draw"]) - mean) < 4 * sd / sizes**0.5).all()


@pytest.mark.slow
def test_variational_inference_comes_close():
    model, mean, sd = three_items("plain")
    options = {"obj_optimizer": pm.adam(learning_rate=0.01), "progressbar": False}
    draws = pm.fit(3000, model=model, random_seed=1, **options).sample(1000, random_seed=1)
    assert (abs(draws.posterior["p"].mean(["chain", "draw"]) - mean) < 0.5 * sd).all()


def test_a_free_order_is_refused_with_the_alternative():
    data = epl.Rankings.from_orderings(rankings("whole")[0])
    with epl.build_model(data):
        for sampler in ("numpyro", "nutpie"):
            with pytest.raises(ValueError, match=r"plain pm\.sample.*MarginalEPL"):
                pm.sample(nuts_sampler=sampler)
        with pytest.raises(ValueError, match=r"plain pm\.sample.*MarginalEPL"):
            pm.fit(10)
    with pytest.raises(ValueError, match="PlackettLuce"):
        epl.fit(data, order="forward", nuts_sampler="numpyro")
