"""PyMC's own functions on our variables: each gives what a model declared afresh would."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.model.transform.optimization import freeze_dims_and_data

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED, groups_of, result_from
from pymc_epl.analysis.checks.loo import log_likelihood_by_kind

pytestmark = pytest.mark.filterwarnings("ignore:.*(forward order|Too few effective|Rankers repeat)")
ITEMS, P = [*"wxyz"], np.array([0.4, 0.3, 0.2, 0.1])
KINDS = {
    "whole": {},
    "tops": {"unranked": "below"},
    "subsets": {"unranked": "unseen"},
    "hidden": {"ties": "hidden"},
    "weights": {"weights": "weight"},
    "draws": {"ties": "draw", "unranked": "unseen", "weights": "weight"},
}


def rankings(kind, n_rankers=12, seed=0, items=ITEMS):
    """With an age and a region for each ranker, and a price for each ranker and item."""
    rng, options = np.random.default_rng(seed), KINDS[kind]
    ranks = pd.DataFrame(rng.random((n_rankers, 4)), columns=ITEMS)
    if "unranked" in options:
        ranks[ranks.rank(axis=1) > rng.integers(2, 5, (n_rankers, 1))] = np.nan
    ranks = ranks.rank(axis=1)
    if "ties" in options:
        ranks[::2] = ranks[::2].replace(2, 1)
    traits = {"age": rng.normal(size=n_rankers), "region": np.resize([*"NNS"], n_rankers)}
    table = ranks.assign(**traits, weight=rng.random(n_rankers) + 0.5)
    data = epl.read_rankings(table, layout="ranks", columns=items, covariates=[*traits], **options)
    keys = pd.MultiIndex.from_product([range(n_rankers), ITEMS], names=["ranking", "item"])
    return data.with_covariates(pd.DataFrame({"price": rng.random(len(keys))}, keys))


def some_point(model):
    rng = np.random.default_rng(0)
    drawn = pm.draw(model.free_RVs, random_seed=rng, mode=UNCOMPILED)
    return {rv.name: own for rv, own in zip(model.free_RVs, drawn, strict=True)}


def likelihood(model, point):
    return at_point(model, pm.logp(model["y"], model.rvs_to_values[model["y"]]), point)


def at_point(model, expression, point):
    values = {model[name]: own for name, own in point.items()}
    return expression.eval(values, mode=UNCOMPILED, on_unused_input="ignore")


def as_result(model, point):
    """What `pm.sample` would return if it drew this point alone."""
    options = {"random_seed": 0, "compile_kwargs": {"mode": UNCOMPILED}}
    groups = groups_of(pm.sample_prior_predictive(1, model=model, **options))
    prior = groups.pop("prior")
    point = point | {own.name: at_point(model, own, point) for own in model.deterministics}
    posterior = prior.assign({x: (prior[x].dims, own[None, None]) for x, own in point.items()})
    return result_from(groups | {"posterior": posterior})


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in KINDS),
        ("subsets", {"order": "backward"}),
        ("hidden", {"components": 2}),
        ("whole", {"formula": "item"}),
        ("tops", {"formula": "item + item:age", "order_by": "region"}),
        ("subsets", {"formula": "price + (0 + item | region)"}),
        ("draws", {"formula": "price + (1 | item) + offset(price)"}),
    ],
    ids=str,
)
def test_set_data_gives_the_model_of_the_new_rankings(kind, options):
    model, other = epl.build_model(rankings(kind), **options), rankings(kind, 9, seed=1)
    point, fresh = some_point(model), epl.build_model(other, **options)
    settings = {"inputs": model.value_vars, "mode": UNCOMPILED, "on_unused_input": "ignore"}
    density = model.compile_fn(model.observedlogp, **settings)
    start = {value.name: own for value, own in zip(model.value_vars, _start(model), strict=True)}
    before = density(start)
    pm.set_data({"y": rankings(kind, 9, seed=1, items=ITEMS[::-1])}, model=model)
    wanted = likelihood(fresh, point)
    np.testing.assert_allclose(likelihood(model, point), wanted)
    assert density(start) != before
    draws = epl.analysis.read_draws(as_result(model, point), model=model)
    values, kinds = log_likelihood_by_kind(draws)
    np.testing.assert_allclose(values[0, 0, kinds], wanted)


def _start(model):
    pairs = [(model.rvs_to_transforms[rv], rv) for rv in model.free_RVs]
    values = [rv if own is None else own.forward(rv, *rv.owner.inputs) for own, rv in pairs]
    return pm.draw(values, random_seed=0, mode=UNCOMPILED)


def test_new_rankings_keep_the_transforms_and_may_change_an_items_trait():
    def priced(data, prices):
        return data.with_covariates(pd.DataFrame({"item": ITEMS, "size": prices}))

    sizes, data = np.array([1.0, 2, 4, 9]), rankings("whole")
    model = epl.build_model(priced(data, sizes), formula="center(size)", order="forward")
    point = {"b_center(size)": np.array(0.3), "rho": np.arange(4)}
    pm.set_data({"y": priced(data, 2 * sizes)}, model=model)
    wanted = pm.logp(epl.PlackettLuce.dist(logit_p=0.6 * sizes), data.orderings)
    np.testing.assert_allclose(likelihood(model, point), wanted.eval(mode=UNCOMPILED))
    pm.set_data({"y": data}, model=model)  # Traits that are left out stay.
    np.testing.assert_allclose(likelihood(model, point), wanted.eval(mode=UNCOMPILED))


@pytest.mark.parametrize("formula", [None, "price + item"])
@pytest.mark.parametrize("kind", ["subsets", "draws"])
def test_one_ranking_can_be_predicted(kind, formula):
    model = epl.build_model(rankings(kind), formula=formula)
    table = pd.DataFrame({"ranker": 1, "item": ["z", "x"], "rank": [1, 2], "price": [0.5, 2]})
    pair = epl.read_rankings(table, layout="long", covariates=["price"])
    pm.set_data({"y": pair}, model=model, coords={"ranker": ["Ann"]})
    drawn = pm.draw(model["y"], 40, random_seed=0, mode=UNCOMPILED)
    assert model.coords["ranker"] == ("Ann",)
    assert set(np.unique(drawn)) == ({0, 1} if kind == "draws" else {-1, 1, 3})


def test_set_data_takes_an_array_where_that_says_all():
    model, other = epl.build_model(rankings("whole")), rankings("tops", 5)
    pm.set_data({"y": other.orderings}, model=model)
    point = some_point(model)
    np.testing.assert_allclose(likelihood(model, point), likelihood(epl.build_model(other), point))


@pytest.mark.parametrize(
    ("kind", "options", "other", "message"),
    [
        ("whole", {}, rankings("subsets"), "have subsets"),
        ("whole", {}, rankings("hidden"), "have ties"),
        ("whole", {}, rankings("weights"), "have weights"),
        ("hidden", {}, rankings("draws"), 'ties="draw"'),
        ("draws", {}, rankings("hidden"), 'ties="hidden"'),
        ("whole", {}, epl.Rankings.from_orderings([0, 1], ["w", "v"]), "'v' is not among"),
        ("whole", {}, [[0, 0, 1, 2]], "row 0"),
        ("hidden", {}, rankings("whole").orderings, "Give Rankings"),
        ("subsets", {}, rankings("whole", 3).orderings, "Give Rankings"),
        ("whole", {"formula": "price"}, epl.Rankings.from_orderings(range(4), ITEMS), "'price'"),
        ("whole", {"formula": "(0 + price | ranker)"}, rankings("whole", 13), "no effect for"),
    ],
)
def test_rankings_that_a_built_model_cannot_take_leave_it_whole(kind, options, other, message):
    model = epl.build_model(rankings(kind), **options)
    before = likelihood(model, point := some_point(model))
    with pytest.raises(ValueError, match=message):
        pm.set_data({"y": other}, model=model)
    np.testing.assert_array_equal(likelihood(model, point), before)


@pytest.mark.parametrize("kind", ["subsets", "draws"])
def test_copies_of_a_built_model_keep_their_own_data(kind):
    data = rankings(kind)
    model = epl.build_model(data, formula="price + item")
    before = likelihood(model, point := some_point(model))
    pickled = cloudpickle.loads(cloudpickle.dumps(model))
    copies = [model.copy(), freeze_dims_and_data(model), pm.observe(model, {"y": data}), pickled]
    pm.set_data({"y": (other := rankings(kind, seed=1))}, model=model)
    for copy in copies:
        np.testing.assert_allclose(likelihood(copy, point), before)
    pm.set_data({"y": other}, model=pickled)
    np.testing.assert_allclose(likelihood(pickled, point), likelihood(model, point))
    fixed = pm.do(model, {"b_price": point["b_price"]})
    rest = {name: own for name, own in point.items() if name != "b_price"}
    np.testing.assert_allclose(likelihood(fixed, rest), likelihood(model, point))
    with pytest.raises(ValueError, match=r"pm\.set_data"):
        pm.observe(model, {"y": data})


def declared(distribution=epl.EPL, **arguments):
    with pm.Model(coords={"item": ITEMS}) as model:
        distribution("y", P, **arguments)
    return model


@pytest.mark.parametrize("kind", ["whole", "tops", "subsets"])
@pytest.mark.parametrize("extra", [{"rho": [3, 0, 1, 2]}, {"tie": 0.4}])
def test_observe_takes_rankings(kind, extra):
    data = rankings(kind)
    model = pm.observe(declared(shape=(12, 4), available=data.available, **extra), {"y": data})
    wanted = likelihood(declared(observed=data, **extra), {})
    np.testing.assert_allclose(likelihood(model, {}), wanted)


def test_observe_takes_rankings_for_a_mixture_and_a_sample():
    data = rankings("subsets")
    with pm.Model() as model:
        parts = epl.EPL.dist(np.array([P, P]), available=data.available[:, None])
        pm.Mixture("y", [0.5, 0.5], parts, shape=(12, 4))
    wanted = likelihood(declared(observed=data), {})
    np.testing.assert_allclose(likelihood(pm.observe(model, {"y": data}), {}), wanted)
    sample = pm.observe(declared(epl.MarginalEPL, shape=(12, 4)), {"y": rankings("whole")})
    assert likelihood(sample, {}) == likelihood(
        declared(epl.MarginalEPL, observed=rankings("whole")), {}
    )


@pytest.mark.parametrize(
    ("arguments", "data", "message"),
    [
        ({"shape": (12, 4)}, rankings("subsets"), "available=data.available"),
        ({"shape": (12, 4)}, rankings("hidden"), "their ties"),
        ({"shape": (12, 4)}, rankings("weights"), "their weights"),
        ({"shape": (12, 4)}, rankings("draws"), "a `tie`"),
        ({"observed": rankings("weights")}, rankings("whole"), "their weights"),
        ({"shape": (11, 4)}, rankings("whole"), r"need \(12, 4\)"),
        ({}, rankings("whole"), r"need \(12, 4\)"),
        ({"shape": (12, 4)}, rankings("whole", items=ITEMS[::-1]), "another order"),
    ],
)
def test_observe_drops_nothing_in_silence(arguments, data, message):
    with pytest.raises(ValueError, match=message):
        pm.observe(declared(**arguments), {"y": data})


def test_a_container_of_ones_own_takes_rankings():
    with pm.Model() as model:
        orderings = pm.Data("orderings", rankings("whole").orderings)
        epl.EPL("y", P, observed=orderings)
        pm.set_data({"orderings": (other := rankings("tops", 5))})
        with pytest.raises(ValueError, match="their ties"):
            pm.set_data({"orderings": rankings("hidden")})
    np.testing.assert_allclose(likelihood(model, {}), likelihood(declared(observed=other), {}))


def test_elsewhere_rankings_are_no_array():
    assert np.array([rankings("whole")] * 2, dtype=object).shape == (2,)


@pytest.mark.parametrize("kind", KINDS)
def test_total_size_scales_the_likelihood(kind):
    extra = {"observed": rankings(kind)} | ({"tie": 0.4} if kind == "draws" else {})
    wanted = 5 * likelihood(declared(**extra), {})
    np.testing.assert_allclose(likelihood(declared(**extra, total_size=60), {}), wanted)


def test_minibatches_are_checked_whole_and_never_summed_over_orders():
    with pytest.raises(ValueError, match="row 1"):
        declared(observed=pm.Minibatch([[0, 1, 2, 3], [0, 0, 1, 2]], batch_size=1), total_size=2)
    with pytest.raises(ValueError, match="one observation"):
        declared(epl.MarginalEPL, observed=rankings("whole"), total_size=60)


def in_batches():
    shown = np.random.default_rng(0).random((3000, 4)).argsort(axis=1) > 0
    side, truth = np.arange(3000) % 2, np.log([P, P[::-1]])
    source = epl.EPL.dist(logit_p=truth[side], available=shown)
    orderings = pm.draw(source, random_seed=0, mode=UNCOMPILED)
    with pm.Model() as model:
        some, mask, sides = pm.Minibatch(orderings, shown, side, batch_size=100)
        logits = pm.ZeroSumNormal("logits", shape=(2, 4))
        epl.PlackettLuce("y", logit_p=logits[sides], available=mask, observed=some, total_size=3000)
    return model, truth - truth.mean(), pm.logp(source, orderings).eval(mode=UNCOMPILED)


def test_a_fit_in_minibatches_is_read_with_all_its_rankings():
    model, truth, wanted = in_batches()
    posterior = xr.Dataset({"logits": (("chain", "draw", "side", "item"), truth[None, None])})
    draws = epl.analysis.read_draws(result_from({"posterior": posterior}), model=model)
    values, kinds = log_likelihood_by_kind(draws)
    np.testing.assert_allclose(values[0, 0, kinds], wanted)


@pytest.mark.slow
def test_minibatch_advi_comes_close():
    model, truth, _ = in_batches()
    options = {"obj_optimizer": pm.adam(learning_rate=0.003), "progressbar": False}
    idata = pm.fit(8000, model=model, random_seed=1, **options).sample(200, random_seed=1)
    found = idata.posterior["logits"].values[0]
    np.testing.assert_allclose(found.mean(0), truth, atol=0.15)
    assert (found.std(0) < 0.08).all()  # A hundred rankings alone would leave 0.17.
