"""Draws in a model: the density and the draws against the definition, by listing every set."""

import itertools
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED, result_from
from pymc_epl.analysis.checks.loo import log_likelihood_by_kind
from pymc_epl.distributions.davidson_luce import DavidsonLuce, slot_term
from pymc_epl.distributions.slots import Slots
from tests.draws_oracle import drawn_probability, ragged, weak_orders

pytestmark = pytest.mark.filterwarnings("ignore:.*(forward order|Too few effective)")
P, TIES = np.array([0.4, 0.3, 0.2, 0.1]), {2: 0.7, 3: 0.2}
TABLE = pd.DataFrame(
    [[1, 2, 2, 4], [1, 1, 1, 4], [None, 2, None, 1], [2, 1, 3, 3], [1, None, 1, None]],
    columns=[*"wxyz"],
)
TIERS = [[[0], [1, 2], [3]], [[0, 1, 2], [3]], [[3], [1]], [[1], [0], [2, 3]], [[0, 2]]]
STORED = Path(__file__).parents[1] / "release" / "fixtures" / "slots" / "result.nc"
WEIGHTS = np.array([1.5, 0.5, 1, 1.25, 0.75])


def read(table=TABLE, ties="draw", **options):
    options |= {"layout": "ranks", "columns": [*"wxyz"], "unranked": "unseen"}
    return epl.read_rankings(table, ties=ties, **options)


def exact(p=P, ties=TIES):
    return np.log([drawn_probability(tiers, [], p, ties) for tiers in TIERS])


def pointwise(model, **point):
    [each] = model.logp([model["y"]], sum=False)
    values = {value: point[value.name] for value in model.value_vars if value.name in point}
    return each.eval(values, mode=UNCOMPILED, on_unused_input="ignore")


def as_ranks(tiers, n_items=4):
    ranks = np.full(n_items, -1)
    for at, tier in enumerate(tiers):
        ranks[list(tier)] = sum(map(len, tiers[:at]))
    return ranks


def test_every_array_has_its_probability_or_none():
    chances = {
        tuple(as_ranks(tiers[:kept])): drawn_probability(
            tiers[:kept], list(itertools.chain(*tiers[kept:])), P, TIES
        )
        for tiers in weak_orders(range(4), (1, 2, 3))
        for kept in range(5)
    }
    every = np.array(list(itertools.product(range(-2, 6), repeat=4)))
    found = pm.logp(epl.PlackettLuce.dist(P, tie=[0.7, 0.2]), every).eval(mode=UNCOMPILED)
    np.testing.assert_allclose(np.exp(found), [chances.get(tuple(row), 0) for row in every])


@pytest.mark.parametrize("seed", range(3))
def test_rankings_of_very_different_lengths(seed):
    rng, rankings = np.random.default_rng(seed), []
    for length in rng.permutation([2] * 40 + [3, 3, 4, 5, 12]):
        cuts = np.cumsum(rng.choice([1, 1, 2, 3], length))
        tiers = np.split(rng.choice(15, length, replace=False), cuts[cuts < length])
        kept = rng.integers(1, len(tiers) + 1)
        rankings.append((tiers[:kept], list(itertools.chain(*tiers[kept:]))))
    data, logits = ragged(15, rankings, are_draws=True), 3 * rng.normal(size=(45, 15))
    slots = Slots.of(data)
    assert slots.ragged(15).equals(data)
    rv = DavidsonLuce.dist(pt.as_tensor(logits + 400), slots.items, [0.7, 0.2], [2, 3])
    chances = [
        drawn_probability(*own, p, TIES) for own, p in zip(rankings, np.exp(logits), strict=True)
    ]
    np.testing.assert_allclose(pm.logp(rv, slots.ranks).eval(mode=UNCOMPILED), np.log(chances))


def test_random_draws_follow_the_definition():
    shown = np.array([[True] * 4, [True, False, True, True]])
    rv = epl.EPL.dist(P, tie=TIES, available=shown, shape=(10_000, 2, 4))
    drawn, again = pm.draw(rv, 2, random_seed=1, mode=UNCOMPILED)
    assert (drawn != again).any()
    for row, own in enumerate(shown):
        for tiers in weak_orders(np.flatnonzero(own).tolist(), (1, 2, 3)):
            chance = drawn_probability(tiers, [], P, TIES)
            share = (drawn[:, row] == as_ranks(tiers)).all(axis=1).mean()
            assert abs(share - chance) < 4.5 * np.sqrt(chance / 10_000)


def test_observed_draws_get_a_tie_variable_and_their_weights():
    data = read(TABLE.assign(weight=WEIGHTS), weights="weight")
    with pm.Model(coords=data.coords) as model:
        epl.PlackettLuce("y", P, observed=data, dims=("ranker", "place"))
        epl.EPL("other", P, np.arange(4), observed=read(TABLE.iloc[[0, 4]]))
    assert [rv.name for rv in model.free_RVs] == ["tie", "other_tie"]
    assert model.coords["tie_size"] == (2, 3)
    np.testing.assert_allclose(pointwise(model, tie_log__=np.log([0.7, 0.2])), WEIGHTS * exact())
    term = slot_term(model, model["y"])
    assert term.data.equals(data._ragged) and term.tie is model["tie"]


def test_supports_and_ties_may_differ_by_ranking():
    p, tie = np.random.default_rng(0).random((2, 5, 4))
    with pm.Model() as model:
        epl.PlackettLuce("y", p, tie={3: 0.2, 2: tie[:, 0], 4: 0.1}, observed=read())
    each = [exact(p[row], {2: tie[row, 0], 3: 0.2, 4: 0.1})[row] for row in range(5)]
    np.testing.assert_allclose(pointwise(model), each)


def test_the_gradient_is_that_of_the_definition():
    point, slots = pt.dvector(), Slots.of(read()._ragged)
    rv = DavidsonLuce.dist(point[:4], slots.items, pt.exp(point[4:]), [2, 3])
    slope = pytensor.grad(pm.logp(rv, slots.ranks).sum(), point)
    at = np.log([*P, *TIES.values()])

    def total(own):
        return exact(np.exp(own[:4]), dict(zip(TIES, np.exp(own[4:]), strict=True))).sum()

    wanted = [(total(at + step) - total(at - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(slope.eval({point: at}, mode=UNCOMPILED), wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rho": [3, 2, 1, 0]}, "forward order alone"),
        ({"tie": 0.5}, r"1 entries.*sizes \[2, 3\]"),
        ({"tie": {2: 0.5}}, "Ranking 1 has a tie of 3 items"),
        ({"tie": {1: 0.5}}, "whole numbers from 2"),
        ({"tie": [0.5, 0]}, r"tie\[1\] is 0"),
        ({"p": np.ones(5)}, "5 items, but the rankings have 4"),
        ({"p": np.ones((3, 4))}, "for 5 rankings"),
        ({"tie": 0.5, "observed": read(ties="hidden")}, 'ties="hidden"'),
        ({"tie": 0.5, "observed": [[0, 1, 2, 3], [0, 0, 1, 2]]}, r"Row 1 holds \[0, 0, 1, 2\]"),
        ({"tie": 0.5, "observed": [[0, 0, 0, 3]]}, "tie of 3 items"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        epl.EPL("y", **{"p": P, "observed": read()} | arguments)


@pytest.mark.parametrize("formula", [None, "item"])
def test_a_fit_with_draws_has_loo_and_predictions(formula):
    data = read(pd.concat([TABLE] * 4))
    idata = epl.fit(data, formula=formula, draws=60, chains=2, random_seed=1, progressbar=False)
    model = epl.build_model(data, formula=formula)
    assert not model.potentials and not model.discrete_value_vars
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": UNCOMPILED}}
    pm.compute_log_likelihood(idata, **options)
    p = np.moveaxis(epl.analysis.read_draws(idata).parts[0].p, -1, 0)
    ties = dict(zip(TIES, np.moveaxis(idata.posterior["tie"].values, -1, 0), strict=True))
    np.testing.assert_allclose(
        idata.log_likelihood["y"][..., :5], np.moveaxis(exact(p, ties), 0, -1)
    )
    assert az.loo(idata).n_data_points == 20
    drawn = pm.sample_posterior_predictive(idata, random_seed=1, **options).posterior_predictive
    pairs = drawn["y"].values[:, :, 4::5]
    assert (pairs[..., 2:] == -1).all()
    level = drawn_probability([[0, 2]], [], p, ties).mean()
    assert abs((pairs[..., :2] == 0).all(axis=-1).mean() - level) < 4 * 0.5 / 480**0.5


def test_a_model_of_ones_own_is_read_with_its_ties():
    with pm.Model(coords=read().coords) as model:
        boost = pm.Normal("boost", shape=(2, 4))[[0, 1, 0, 1, 1]]
        level = pm.HalfNormal("level")
        epl.PlackettLuce("games", logit_p=boost, tie={2: level, 3: level**2}, observed=read())
    posterior = {"boost": np.log([[[P, P[::-1]]] * 2]), "level": np.array([[0.5, 2.0]])}
    dims = {"boost": ("chain", "draw", "side", "item"), "level": ("chain", "draw")}
    dataset = xr.Dataset({x: (dims[x], posterior[x]) for x in dims}, {"chain": [0]})
    draws = epl.analysis.read_draws(result_from({"posterior": dataset}), model=model)
    assert draws.data.equals(read()._ragged) and draws.set_sizes.tolist() == [1, 2, 3]
    values, kinds = log_likelihood_by_kind(draws)
    wanted = np.where([1, 0, 1, 0, 0], exact(P, {2: 2, 3: 4}), exact(P[::-1], {2: 2, 3: 4}))
    np.testing.assert_allclose(values[0, 1, kinds], wanted)


def own_model():
    with pm.Model() as model:
        epl.PlackettLuce("y", pm.Dirichlet("p", np.ones(4)), observed=read())
    return model


def test_stored_ranks_open_and_are_never_taken_for_orderings():
    with xr.open_datatree(STORED, engine="h5netcdf") as tree:
        assert "slots" in tree.attrs["epl_features"].split()
    idata = epl.analysis.load(STORED)
    assert epl.analysis.read_draws(idata, model=own_model()).data.equals(read()._ragged)
    with pytest.raises(ValueError, match="holds ranks"):
        epl.analysis.read_draws(idata, p="p", rho=range(4))
    assert "tie_size" in repr(epl.summary(idata, model=own_model()).ties)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "numpyro"])
def test_other_samplers_find_the_posterior(sampler):
    data = read(pd.concat([TABLE] * 4))
    options = {"chains": 2, "progressbar": False, "random_seed": 1}
    ours = epl.fit(data, **options).posterior
    with epl.build_model(data):
        theirs = pm.sample(nuts_sampler=sampler, tune=500, **options)
        drawn = pm.sample_posterior_predictive(theirs, progressbar=False).posterior_predictive["y"]
    assert set(np.unique(drawn)) == {-1, 0, 1, 2, 3}
    for name in ("p", "tie"):
        one, other = (
            np.log(own[name].values).reshape(2000, -1) for own in (ours, theirs.posterior)
        )
        assert (abs(one.mean(0) - other.mean(0)) < 4 * one.std(0) * (2 / 300) ** 0.5).all()
    assert epl.analysis.read_draws(theirs).data.equals(data._ragged)
