"""Fits of a formula from end to end: tables, predictions, storage and published estimates."""

import json
from pathlib import Path

import formulae
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import log_softmax

import pymc_epl as epl
from pymc_epl._compat import groups_of, result_from
from pymc_epl.analysis.draws import utilities
from pymc_epl.cli import main
from pymc_epl.design.new_rows import Newcomer
from pymc_epl.design.recipes import follow
from pymc_epl.design.stored import stored_design
from pymc_epl.models.formulas import parsing
from pymc_epl.models.formulas.layout import make_design
from tests.analysis.results import for_new_ranker
from tests.formulas.cases import QUIET, grid, ranked, read

FIXTURES = Path(__file__).parents[1] / "release" / "fixtures"
FORMULA = "scale(x) + np.log(price) + (1 | item) + (0 + x | region)"
SHORT = QUIET | {"draws": 400, "tune": 100, "chains": 2}
ORDERS = {0: (0, 1, 2, 3), 1: (3, 2, 1, 0)}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = grid(400, 4, rng)
    return ranked(table, table["x"] - np.log(table["price"]), lambda who: ORDERS[who % 2], rng)


@pytest.fixture(scope="module")
def idata(table):
    return epl.fit(read(table), formula=FORMULA, order_by="region", **SHORT)


@pytest.fixture(scope="module")
def loaded(idata, tmp_path_factory):
    epl.analysis.save(idata, path := tmp_path_factory.mktemp("formula") / "result.nc")
    return epl.analysis.load(path)


def values(idata, name):
    return idata.posterior[name].values


def test_the_table_and_the_plot_have_each_term(idata):
    table = epl.analysis.coefficients(idata, prob=0.5)
    assert list(table.index) == ["scale(x)", "np.log(price)", "sd(1|item)", "sd(x|region)"]
    assert list(table) == ["mean", "sd", "lower", "upper"]
    assert table["lower"].iloc[0] == pytest.approx(np.quantile(values(idata, "b_scale(x)"), 0.25))
    assert table["lower"].iloc[0] > 0 > table["upper"].iloc[1]
    effects = values(idata, "sd_1|item") * values(idata, "z_1|item")[..., 2]
    whole = epl.analysis.coefficients(idata, groups=True)
    assert whole.loc["1|item[i2]", "mean"] == pytest.approx(effects.mean())
    ax = epl.plots.coefficients(idata)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)


def test_a_loaded_result_needs_no_model_and_parses_no_formula(idata, loaded, monkeypatch):
    monkeypatch.setattr(parsing, "_Reader", None)
    overview = epl.summary(loaded, checks=False)
    assert overview.coefficients.equals(epl.analysis.coefficients(idata))
    assert "Coefficients" in repr(overview) and FORMULA in overview.description
    assert overview.orders.groupby(level=0).head(1)["rho"].tolist() == list(ORDERS.values())
    assert (epl.analysis.predictive_checks(loaded, n_replicates=100).table["verdict"] == "ok").all()
    new = for_new_ranker(epl.analysis.read_draws(loaded), None, {"x": 0, "region": "north"})
    assert new.items == ("i0", "i1", "i2", "i3")


def test_the_evidence_points_to_loo(loaded):
    with pytest.raises(ValueError, match=r"evidence of a formula .* by LOO"):
        epl.analysis.evidence(loaded)


def test_supports_computed_on_demand_are_those_of_the_model(idata, table, monkeypatch):
    monkeypatch.setattr(utilities, "_EAGER_CELLS", 0)
    model = epl.build_model(read(table), formula=FORMULA, order_by="region")
    lazy, exact = epl.analysis.read_draws(idata), epl.analysis.read_draws(idata, model=model)
    for part, other in zip(lazy.parts, exact.parts, strict=True):
        assert isinstance(part.log_p, utilities.LogSupports) and part.label == other.label
        assert np.allclose(part.log_p[1, 7][part.sources], other.log_p[1, 7][other.sources])
        assert np.allclose(part.p, other.p)
    scores = epl.analysis.compare({"lazy": lazy, "exact": exact})["elpd"]
    assert scores["lazy"] == pytest.approx(scores["exact"])
    assert np.allclose(epl.analysis.expected_ranks(lazy), epl.analysis.expected_ranks(exact))


def test_a_new_ranker_gets_the_fitted_transforms_and_their_groups_order(loaded, table):
    x, draws = np.array([0.5, -1.0]), epl.analysis.read_draws(loaded)
    given = pd.DataFrame({"item": ["i1", "i3"], "x": x[::-1], "region": "south"})
    [part] = for_new_ranker(draws, ["i3", "i1"], given).parts
    scaled, prices = (x - table["x"].mean()) / table["x"].std(ddof=0), table["price"][[3, 1]]
    liking = values(loaded, "b_scale(x)")[..., None] * scaled
    liking += values(loaded, "b_np.log(price)")[..., None] * np.log(prices.to_numpy())
    liking += values(loaded, "sd_1|item")[..., None] * values(loaded, "z_1|item")[..., [3, 1]]
    liking += (values(loaded, "sd_x|region") * values(loaded, "z_x|region")[..., 1])[..., None] * x
    assert np.array_equal(part.rho, values(loaded, "rho")[:, :, 1])
    signs = np.where(part.rho[..., :1] == 0, 1, -1)
    assert np.allclose(part.log_p[:, :, 0], log_softmax(signs * liking, axis=-1))


def test_new_items_and_groups_are_drawn_from_what_the_fitted_ones_share(loaded):
    given = {"item": ["a", "b"], "price": 2, "x": 0, "region": "west"}
    [part] = for_new_ranker(epl.analysis.read_draws(loaded), None, given).parts
    gaps = np.diff(part.log_p[:, :, 0])[..., 0] / values(loaded, "sd_1|item")
    assert gaps.std() == pytest.approx(np.sqrt(2), abs=4 / np.sqrt(gaps.size))
    p_top = values(loaded, "p_top")[..., 0].mean()
    assert (part.rho[..., 0] == 0).mean() == pytest.approx(p_top, abs=2 / np.sqrt(gaps.size))


@pytest.mark.parametrize(
    ("items", "given", "message"),
    [
        (None, {"region": "north"}, "needs 'x'"),
        (None, {"x": 0}, "needs 'region'"),
        (["i0", "gin"], {"x": 0, "region": "north"}, "needs 'price' for the item 'gin'"),
        (None, {"x": "high", "region": "north"}, "'x' holds 'high'"),
        (None, {"x": 0, "price": -1, "region": "north"}, r"'np.log\(price\)' is not a finite"),
        (None, pd.DataFrame({"x": [0, 1], "region": "north"}), "describes one ranker"),
    ],
)
def test_what_a_prediction_lacks_is_named(loaded, items, given, message):
    with pytest.raises(ValueError, match=message):
        for_new_ranker(epl.analysis.read_draws(loaded), items, given)


@pytest.mark.parametrize(
    "call",
    ["poly(x, 3)", "bs(x, df=5)", "center(x)", "I((x + 1) ** 2 / price)", "I(x > 0)", "abs(x)"],
)
def test_a_stored_transform_gives_what_formulae_gives_for_new_values(table, call):
    outline = make_design(read(table), call, None)[0].outline
    new = pd.DataFrame({"item": outline.items, "x": [-1.5, 0.1, 0.7, 4.0], "price": [1, 2, 3, 4]})
    fitted = formulae.design_matrices(f"0 + {call}", table, extra_namespace={"abs": np.abs})
    expected = fitted.common.evaluate_new_data(new).design_matrix
    assert np.allclose(Newcomer(outline, None, new).values(outline.terms[0].factors[0]), expected)


def test_code_that_cannot_be_stored_is_refused_only_for_new_values(table):
    outline = make_design(read(table), "np.cumsum(x) + np.argsort(item):age", None)[0].outline
    with pytest.raises(ValueError, match=r"'np.cumsum\(x\)' cannot be computed.* covariate"):
        Newcomer(outline, None, {"x": 1}).values(outline.terms[0].factors[0])
    outline = make_design(read(table), "I(price - np.mean(price))", None)[0].outline
    [factor], prices = outline.terms[0].factors, table["price"][:4]
    found = Newcomer(outline, ["i2", "i0"], {}).values(factor)
    assert np.allclose(found[:, 0], (prices - prices.mean())[[2, 0]])
    with pytest.raises(ValueError, match="cannot be computed"):
        Newcomer(outline, None, {"price": 1}).values(factor)
    with pytest.raises(ValueError, match="unknown transform 'load'"):
        follow(["load", ["value", "file.npy"]], {})


def test_a_damaged_design_and_a_stuck_coefficient_are_reported(loaded):
    groups = groups_of(loaded)
    constants, posterior = groups["constant_data"], groups["posterior"]
    damaged = constants.assign(y_epl_by_item_2=constants["y_epl_by_item_2"] + 100)
    with pytest.raises(ValueError, match="damaged"):
        stored_design(groups | {"constant_data": damaged})
    apart = posterior.assign({"b_scale(x)": posterior["b_scale(x)"] + 9 * posterior["chain"]})
    found = epl.analysis.diagnostics(result_from(groups | {"posterior": apart}))
    assert found.quantities["verdict"]["variable b_scale(x)"] == "poor"
    assert found.quantities["r_hat"].idxmax() in found.problems[0]


@pytest.mark.parametrize("form", ["formula", "factors"])
def test_a_stored_fit_opens_and_predicts_as_it_did(form):
    stored = epl.analysis.load(FIXTURES / form / "result.nc")
    expected = json.loads((FIXTURES / form / "expected.json").read_text())
    means = epl.analysis.coefficients(stored)["mean"].to_dict()
    assert means == pytest.approx(expected["coefficients"])
    new = for_new_ranker(epl.analysis.read_draws(stored), None, expected["covariates"])
    assert np.allclose(np.exp(new.parts[0].log_p).mean(axis=(0, 1, 2)), expected["supports"])


@pytest.mark.slow
def test_the_command_prints_and_writes_the_coefficients(table, tmp_path, capsys):
    table.rename(columns={"x": "=x y"}).to_csv(path := tmp_path / "long.csv", index=False)
    reading = ["--layout", "long", "--columns", "who", "what", "rank"]
    model = ["--covariates", "=x y", "region", "--formula", "`=x y` + item", "--order-by", "region"]
    sizes = ["--draws", "100", "--chains", "1", "--seed", "1", "--out", str(tmp_path), "--quiet"]
    assert not main(["fit", str(path), *reading, *model, *sizes])
    assert "positive is a better place" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "coefficients.csv")["term"][0] == "'=x y"
    assert (tmp_path / "coefficients.png").exists()


@pytest.mark.slow
def test_a_prior_with_bounds_gets_the_general_sampler(table):
    options = {"formula": "x", "order": "forward", "priors": {"x": pm.Uniform.dist(-1, 0.1)}}
    idata = epl.fit(read(table), **options, **SHORT | {"chains": 1})
    assert 0.05 < epl.analysis.coefficients(idata).loc["x", "mean"] < 0.1


def test_the_published_gaming_estimates(data_dir):
    options = {"columns": ["person", "platform", "rank"], "covariates": ["own", "hours", "age"]}
    data = epl.read_rankings(data_dir / "gaming_long.csv", **options)
    platform = "T(item, 'PC')"
    priors = dict.fromkeys(["own", platform, f"{platform}:hours", f"{platform}:age"], 100)
    idata = epl.fit(data, formula=" + ".join(priors), priors=priors, order="forward", **QUIET)
    hours = {
        "GameBoy": -0.236,
        "GameCube": -0.187,
        "PSPortable": -0.234,
        "PlayStation": -0.129,
        "Xbox": -0.173,
    }
    published = pd.Series({"own": 0.963} | {f"{platform}[{k}]:hours": v for k, v in hours.items()})
    found = epl.analysis.coefficients(idata).loc[published.index]
    assert ((found["mean"] - published).abs() < 0.3 * found["sd"]).all()


def test_the_published_salad_estimates(data_dir):
    data = epl.read_rankings(data_dir / "salad.csv")
    acids = {"item": data.items, "acetic": [0.5, 0.5, 1, 0], "gluconic": [0, 10, 0, 10]}
    options = {"priors": {"acetic": 100, "gluconic": 100}, "order": "forward"}
    idata = epl.fit(data.with_covariates(acids), formula="acetic + gluconic", **options, **QUIET)
    found = epl.analysis.coefficients(idata)
    assert (np.abs(found["mean"] - [3.274, 0.274]) < 0.3 * found["sd"]).all()
    assert np.allclose(found["sd"], [0.577, 0.045], rtol=0.1)
