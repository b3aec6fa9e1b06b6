"""The formula's sampler against enumeration of the orders, with quadrature or the prior's draws."""

import itertools
import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import sparse, stats
from scipy.special import betaln, expit, softmax

import pymc_epl as epl
from pymc_epl._compat import UNCOMPILED
from pymc_epl.analysis.draws.chain_statistics import effective_size
from pymc_epl.inference import gaussians, laplace
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.orders import TopOrBottomOrders
from tests.formulas import calibration
from tests.formulas.cases import grid, log_likelihood, ranked, read, run, stepper, top_or_bottom

AXIS = np.linspace(-4, 4, 49)
PLANE = np.array(list(itertools.product(AXIS, AXIS)))


def assert_mean(series, expected):
    series = np.asarray(series, dtype=float)
    error = series.std() / np.sqrt(effective_size(series[None]))
    assert abs(series.mean() - expected) < 4 * error + 0.004


def assert_orders(drawn, orders, exact):
    shares = np.array([(drawn == order).all(axis=-1).mean() for order in orders])
    assert shares.sum() == pytest.approx(1)
    assert np.abs(shares - exact).sum() / 2 < 0.03


def small(kind, n_items=4, n_rankers=10):
    rng = np.random.default_rng(4)
    table, options = grid(n_rankers, n_items, rng), {}
    if "subsets" in kind:
        table = table[(np.arange(len(table)) + table["who"] // 2) % n_items != 0]
        table, options = table.drop(table.index[:1]), {"unranked": "unseen"}
    table = ranked(table, table["x"] - 0.2 * table["price"], top_or_bottom(n_items)[1], rng)
    if "top" in kind:
        table["rank"] = table["rank"].mask((table["rank"] > 2) & (table["who"] % 2 == 0))
        options["unranked"] = "below"
    if "ties" in kind:
        table["rank"] = table["rank"].mask((table["rank"] == 3) & (table["who"] % 3 == 0), 2)
        options["ties"] = "hidden"
    if "weights" in kind:
        table["w"], options["weights"] = 0.3 + table["who"] % 3, "w"
    return read(table, **options)


@pytest.mark.parametrize(
    ("kind", "options", "jumps_only"),
    [
        ("complete", {}, False),
        ("complete", {}, True),
        ("subsets weights", {}, False),
        ("top ties weights", {}, False),
        ("subsets", {"order": [[0, 1, 2, 3], [0, 1, 3, 2], [3, 2, 1, 0]]}, False),
        pytest.param("complete", {"constrained": False}, False, marks=pytest.mark.slow),
        pytest.param("complete", {"constrained": False}, True, marks=pytest.mark.slow),
        pytest.param("top", {"order": [[0, 1, 2, 3], [3, 2, 1, 0]]}, True, marks=pytest.mark.slow),
    ],
)
def test_two_coefficients_match_enumeration_with_quadrature(kind, options, jumps_only, monkeypatch):
    is_free = options.get("constrained", True)
    data = small(kind, 4 if is_free else 3)
    frame = data.to_frame()
    orders = top_or_bottom(4) if is_free else list(itertools.permutations(range(3)))
    orders = options.get("order", orders)
    likings = PLANE @ np.array([frame["x"], frame["price"] / 3])
    prior = stats.norm(0.3, 1).logpdf(PLANE[:, 0]) + stats.norm(0, 0.9).logpdf(PLANE[:, 1])
    exact = softmax([log_likelihood(frame, likings, order) + prior for order in orders])
    if jumps_only:
        monkeypatch.setattr(Chain, "update_orders", lambda chain: None)
    priors = {"x": pm.Normal.dist(0.3, 1), "price": 0.3}
    draws = run(*stepper(data, "x + price", priors=priors, **options), 6000)
    assert_orders(draws["rho"], orders, exact.sum(axis=1))
    assert_mean(draws["b_x"], exact.sum(axis=0) @ PLANE[:, 0])
    assert_mean(draws["b_x"] ** 2, exact.sum(axis=0) @ PLANE[:, 0] ** 2)
    assert_mean(3 * draws["b_price"], exact.sum(axis=0) @ PLANE[:, 1])


@pytest.mark.parametrize(
    ("kind", "order", "jumps_only"),
    [
        ("complete", None, False),
        ("complete", None, True),
        pytest.param("top", None, False, marks=pytest.mark.slow),
        pytest.param("complete", [(0, 1, 2), (2, 1, 0)], False, marks=pytest.mark.slow),
    ],
)
def test_pooled_orders_and_group_effects_match_enumeration(kind, order, jumps_only, monkeypatch):
    """Each region has its own order and slope. The prior's draws integrate the rest."""
    data, rng = small(kind, 3), np.random.default_rng(0)
    frame, orders = data.to_frame(), order or top_or_bottom(3)
    sd = np.abs(rng.normal(0, 1.5, 60_000))
    slopes, price = sd[:, None] * rng.normal(size=(len(sd), 2)), rng.normal(0, 0.3, len(sd))
    each = []
    for slope, (_, own) in zip(slopes.T, frame.groupby("region"), strict=True):
        likings = np.outer(slope, own["x"]) + np.outer(price, own["price"])
        each.append(np.array([log_likelihood(own, likings, rho) for rho in orders]))
    # Under a uniform prior on a share, two groups agree twice as often as they differ.
    is_top = np.array([[o[t] < o[t + 1] for t in range(1 if order else 2)] for o in orders])
    n_top = is_top[:, None].astype(int) + is_top
    pooling = betaln(1 + n_top, 3 - n_top).sum(axis=-1)
    exact = softmax(each[0][:, None] + each[1] + pooling[..., None])
    if jumps_only:
        monkeypatch.setattr(Chain, "update_orders", lambda chain: None)
    priors = {"price": 0.3, "x|region": 1.5}
    model, step = stepper(data, "price + (0 + x | region)", order, "region", priors)
    draws, weights = run(model, step, 6000), exact.sum(axis=(0, 1))
    assert len(step._sweep.engine.modes.alone) == 2
    for group in range(2):
        for rho, share in zip(orders, exact.sum(axis=(1 - group, 2)), strict=True):
            assert_mean((draws["rho"][:, group] == rho).all(axis=-1), share)
    is_same = (draws["rho"][:, 0] == draws["rho"][:, 1]).all(axis=-1)
    assert_mean(is_same, np.trace(exact.sum(axis=2)))
    sds = np.exp(draws["sd_x|region_log__"])
    assert_mean(sds, weights @ sd)
    assert_mean(sds * draws["z_x|region"][:, 0], weights @ slopes[:, 0])
    assert_mean(draws["b_price"], weights @ price)


@pytest.mark.slow
def test_priors_that_are_not_normal_are_sampled_as_they_are():
    data, rng = small("complete", 3), np.random.default_rng(0)
    frame = data.to_frame()
    slope, sd = rng.laplace(-1, 0.4, 200_000), rng.gamma(3, 1 / 4, 200_000)
    effects = sd[:, None] * rng.normal(size=(len(sd), 3))
    likings = np.outer(slope, frame["x"]) + np.tile(effects, len(data))
    weights = softmax(log_likelihood(frame, likings, (0, 1, 2)))
    priors = {"x": pm.Laplace.dist(-1, 0.4), "(1 | item)": pm.Gamma.dist(3, 4)}
    draws = run(*stepper(data, "x + (1 | item)", "forward", priors=priors), 4000)
    assert_mean(draws["b_x"], weights @ slope)
    assert_mean(np.exp(draws["sd_1|item_log__"]), weights @ sd)


@pytest.mark.parametrize("moves", ["large", "small", "joint"])
def test_an_sd_is_right_by_the_moves_of_large_and_of_small_models(moves, monkeypatch):
    data, rng = small("complete", 3), np.random.default_rng(0)
    sd = np.abs(rng.normal(size=100_000))
    effects = sd[:, None] * rng.normal(size=(len(sd), 3))
    weights = softmax(log_likelihood(data.to_frame(), np.tile(effects, len(data)), (0, 1, 2)))
    if moves != "small":
        monkeypatch.setattr(laplace, "MOST_DENSE", 0)
    if moves == "joint":  # the only move of the sd
        monkeypatch.setattr(
            Chain, "update_sds", lambda own, _: own.noncentred or own.start_noncentred(2)
        )
    elif moves == "small":
        monkeypatch.setattr(Chain, "_redraw_sd", lambda chain, at: None)
    draws = run(*stepper(data, "(1 | item)", "forward"), 2500)
    assert_mean(np.exp(draws["sd_1|item_log__"]), weights @ sd)


def test_the_sampler_and_the_model_have_one_density():
    data = small("top ties weights")
    model, step = stepper(data, "item + offset(x) + (0 + x | item)")
    draws = run(model, step, 6, n_tune=0)
    density = model.compile_logp(mode=UNCOMPILED)
    exact = [density({v.name: draws[v.name][at] for v in model.value_vars}) for at in range(6)]
    assert np.ptp(exact) > 1 and np.ptp(exact - draws["log_posterior"]) < 1e-8


def test_a_sparse_factor_is_that_of_its_precision():
    rng = np.random.default_rng(0)
    root = sparse.random_array((150, 150), density=0.01, format="csr", random_state=0)
    information, prior, slope = root @ root.T, rng.uniform(0.5, 2, 150), rng.normal(size=150)
    precision = information.toarray() + np.diag(prior)
    factor = gaussians.cov_factor(information, prior)
    assert isinstance(factor, gaussians.SparseFactor)
    matrix = np.array([factor.deviation(row) for row in np.eye(150)]).T
    assert np.allclose(matrix @ matrix.T @ precision, np.eye(150))
    assert np.allclose(factor.position(matrix @ slope), slope)
    assert np.allclose(factor.force(slope), matrix.T @ slope)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1] / 2)


@pytest.mark.parametrize("order", [(5, 4, 3, 2, 1, 0), (0, 5, 1, 4, 2, 3), (5, 0, 4, 1, 3, 2)])
def test_every_chain_finds_the_order_and_the_signs(order):
    rng = np.random.default_rng(1)
    table = grid(300, 6, rng)
    data = read(ranked(table, table["x"] - 0.15 * table["price"], order, rng))
    model, step = stepper(data, "x + price")
    for seed in range(4):
        draws = run(model, step, 100, seed, n_tune=50)
        assert (draws["rho"] == order).all(axis=1).mean() > 0.9
        assert abs(draws["b_x"].mean() - 1) < 4 * draws["b_x"].std() < 0.3
        assert (draws["b_price"] < 0).all()


def test_every_chain_finds_the_orders_of_groups_that_have_their_own_likings():
    orders = np.array([(0, 1, 2, 3, 4), (4, 3, 2, 1, 0), (0, 4, 1, 3, 2), (4, 0, 3, 1, 2)])
    rng = np.random.default_rng(2)
    table = grid(800, 5, rng).assign(region=lambda table: table["who"] % 4)
    own = rng.normal(size=(4, 5))[table["region"], np.arange(len(table)) % 5]
    data = read(ranked(table, own + 0.7 * table["x"], lambda who: orders[who % 4], rng))
    model, step = stepper(data, "x + item + (0 + item | region)", order_by="region")
    for seed in range(3):
        draws = run(model, step, 100, seed, n_tune=50)
        assert ((draws["rho"] == orders).all(axis=2).mean(axis=0) > 0.8).all()


@pytest.mark.slow
def test_a_model_with_a_group_term_is_calibrated():
    assert calibration.p_values(100).min() > 0.001


@pytest.mark.parametrize(
    ("order", "is_summed"), [(None, True), (None, False), ([(0, 1, 2), (2, 1, 0)], True)]
)
def test_many_small_groups_turn_over_together(order, is_summed, monkeypatch):
    """Each ranker has an order. The share of top choices, and the slope, are on grids."""
    rng, n_rankers, orders = np.random.default_rng(3), 60, order or top_or_bottom(3)
    x = rng.normal(size=(n_rankers, 3))
    data = epl.Rankings.from_orderings(np.argsort(-1.5 * x - rng.gumbel(size=x.shape), axis=1))
    data = data.with_covariates(data.to_frame()[["ranker", "item"]].assign(x=x.ravel()))
    slopes, shares = np.linspace(0, 4, 81), (np.arange(200) + 0.5) / 200
    rankers = [own for _, own in data.to_frame().groupby("ranker")]
    each = np.exp(
        [
            [log_likelihood(own, np.outer(slopes, own["x"]), rho) for own in rankers]
            for rho in orders
        ]
    )
    grids = np.meshgrid(*[shares[2::5]] * 2) if order is None else [shares]
    chances = np.array(
        [
            np.prod([g if o[t] < o[t + 1] else 1 - g for t, g in enumerate(grids)], axis=0).ravel()
            for o in orders
        ]
    )
    log_mass = np.log(np.einsum("og,ors->grs", chances, each)).sum(axis=1)
    exact = softmax(log_mass + stats.norm(0, 2).logpdf(slopes))
    if not is_summed:
        monkeypatch.delattr(TopOrBottomOrders, "conditional")
    draws = run(*stepper(data, "x", order, "ranker", {"x": 2}), 3000)
    logits = draws["p_top_logodds__"] if order is None else 2 * draws["order_share_simplex__"]
    assert_mean(expit(logits[:, 0]), exact.sum(axis=1) @ grids[0].ravel())
    assert_mean(draws["b_x"], exact.sum(axis=0) @ slopes)


@pytest.mark.parametrize("n_groups", [11, 91])
def test_every_chain_finds_the_worst_first_majority_in_gaming(data_dir, n_groups):
    data = epl.read_rankings(data_dir / "gaming.csv")
    keys = data.to_frame()["ranker"].unique()
    data = data.with_covariates({"ranker": keys, "club": np.arange(91) % n_groups})
    options = {"draws": 100, "tune": 100, "chains": 6, "progressbar": False, "random_seed": 1}
    with warnings.catch_warnings(action="ignore"):
        p_top = epl.fit(data, order_by="club", **options).posterior["p_top"].values
    assert (p_top[..., 0].mean(axis=1) < 0.3).all()
