"""The leaderboard and the report answer the question that was asked, on data with a known truth."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl._compat import groups_of, result_from
from pymc_epl.analysis.draws.standard import why_no_order
from pymc_epl.design.conditions import CONDITIONS
from pymc_epl.models.orders import choose_orders
from tests import oracle
from tests.analysis.results import around, constant, own, standard
from tests.formulas.cases import QUIET, grid, ranked, read

FORWARD, ZIGZAG = (0, 1, 2, 3), (0, 3, 1, 2)
SHORT = QUIET | {"draws": 300, "tune": 100, "chains": 2, "order": "forward"}
CHOSEN = np.array([40, 34, 23, 3])


@pytest.fixture
def report(tmp_path):
    def text(idata, **options):
        epl.report(idata, path := tmp_path / "report.html", **options)
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", path.read_text("utf-8"))).split())

    return text


def choices(place=0):
    orderings = np.full((100, 4), -1)
    orderings[:, place] = np.arange(4).repeat(CHOSEN)
    return epl.Rankings.from_orderings(orderings, ["Ash", "Elm", "Fir", "Oak"])


def scores(rows):
    return epl.read_rankings(pd.DataFrame(rows, columns=[*"abcd"]), layout="scores", ties="hidden")


def subsets(*rows):
    shown = [np.isin(range(4), row) for row in rows]
    return epl.Rankings.from_orderings([[*r, *[-1] * (4 - len(r))] for r in rows], available=shown)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (choices, "single choices"),
        (lambda: choices(place=3), "single choices"),
        (lambda: scores([[1, 0, 0, 0], [0, 0, 1, 0]]), "single choices"),
        (lambda: subsets([0, 1], [3, 2], [1, 2]), "pairs"),
        (lambda: epl.Rankings.from_orderings([[0, 1], [1, 0]]), "pairs"),
        (lambda: scores([[1, 1, 0, 0], [0, 0, 1, 0]]), ""),
        (lambda: subsets([0, 1], [3, 2, 1]), ""),
        (lambda: epl.Rankings.from_orderings([[0, -1, -1, -1], [-1, -1, -1, 2]]), ""),
        (lambda: epl.Rankings.from_orderings([[0, -1, -1, 2]]), ""),
        (lambda: epl.Rankings.from_orderings([[0, 1, -1, -1]]), ""),
    ],
)
def test_data_that_cannot_show_the_order_get_the_forward_one(make, kind):
    data = make()
    assert why_no_order(data._record) == kind
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        orders = choose_orders(data, None, constrained=True).orders
    assert [kind in str(each.message) for each in caught] == [True] * bool(kind)
    assert np.array_equal(orders, [range(data.n_items)]) if kind else orders is None


def test_single_choices_are_led_by_the_item_chosen_most(report):
    with pytest.warns(UserWarning, match="On single choices .* forward order"):
        idata = epl.fit(choices(), **QUIET)
    exact = np.bincount(np.random.default_rng(0).dirichlet(CHOSEN + 1, 10**5).argmax(axis=1)) / 1e5
    found = epl.analysis.leaderboard(idata)["p_best"]
    np.testing.assert_allclose(found[: len(exact)], exact, atol=4 * 0.5 / 1500**0.5)
    assert "Single choices cannot show this" in report(idata)


def test_places_that_nobody_reported_decide_nothing():
    """The strongest item is often missed at first, and the prior then sends it to the bottom."""
    p, y = np.array([0.4, 0.3, 0.2, 0.1]), [[0, -1, -1, -1]] * 20
    for rows in (y, [*y, [0, 1, -1, -1]]):
        idata = standard(constant(p), constant((0, 3, 2, 1)), rows)
        assert list(epl.analysis.leaderboard(idata).index) == [*"ABCD"]
    table = epl.analysis.expected_ranks(standard(constant(p), constant((0, 3, 2, 1)), y))
    np.testing.assert_allclose(table["expected_rank"], p + 3 * (1 - p), atol=4 / 200_000**0.5)


def test_a_components_least_support_does_not_decide_a_mixture_of_single_choices():
    p = np.array([[0.9, 0.05, 0.04, 0.01], [1e-9, 0.4, 0.3, 0.3]])
    y, w = [[0, -1, -1, -1]], constant([0.5, 0.5])
    idata = standard(constant(p), constant([FORWARD] * 2), y, w=w)
    assert list(epl.analysis.leaderboard(idata).index) == [*"ABCD"]


@pytest.fixture(scope="module")
def answers():
    """Long answers win, but the tersest item is the best on equal terms."""
    rng = np.random.default_rng(0)
    table = grid(300, 4, rng)
    number = table["what"].str[1].astype(int)
    table["length"] = number + table["x"]
    return ranked(table, table["length"] - 0.65 * number, FORWARD, rng)


def values(idata, name):
    found = idata.posterior[name].values
    return found.reshape(-1, *found.shape[2:])


def strengths(idata):
    return epl.analysis.leaderboard(idata)["strength"].sort_index().to_numpy()


def centred(likings):
    return likings.mean(axis=0) - likings.mean()


def with_reference(effects):
    return np.pad(effects, ((0, 0), (1, 0)))


def without_conditions(idata):
    groups = groups_of(idata)
    return result_from(groups | {"constant_data": groups["constant_data"].drop_vars(CONDITIONS)})


@pytest.mark.parametrize("term", ["length", "offset(length)"])
def test_what_varies_within_an_item_is_held_equal(answers, term, report):
    idata = epl.fit(read(answers), formula=f"item + {term}", **SHORT)
    board = epl.analysis.leaderboard(idata)
    assert list(board.index) == ["i0", "i1", "i2", "i3"] and "p_best_bootstrap" not in board
    assert board["observed_mean_rank"].is_monotonic_decreasing
    np.testing.assert_allclose(strengths(idata), centred(with_reference(values(idata, "b_item"))))
    np.testing.assert_allclose(strengths(without_conditions(idata)), strengths(idata))
    assert "equal length" in repr(board) and "'length' held equal" in board.attrs["ranked"]
    text = report(idata)
    assert "“i0” leads, clearly" in text and "'length' held equal" in text
    assert "more often put first" not in text
    overview = epl.summary(idata, checks=False)
    assert overview.leaderboard.equals(board) and "as observed" in overview.notes["preferences"]


def test_interactions_are_taken_at_the_same_values_and_own_traits_are_kept(answers):
    formula = "price + I(length / price) + item:age + (0 + length | item)"
    idata = epl.fit(read(answers), formula=formula, **SHORT)
    prices, length = answers["price"][:4].to_numpy(), answers["length"].mean()
    likings = values(idata, "b_price")[:, None] * prices
    likings += values(idata, "b_I(length  over  price)")[:, None] * length / prices
    likings += with_reference(values(idata, "b_item:age")) * answers["age"].mean()
    likings += values(idata, "sd_length|item")[:, None] * values(idata, "z_length|item") * length
    np.testing.assert_allclose(strengths(idata), centred(likings), atol=1e-9)
    assert "keeps its own 'price'" in epl.analysis.leaderboard(idata).attrs["ranked"]
    with pytest.warns(UserWarning, match="takes 'length', 'age' as observed.* fit again"):
        epl.analysis.leaderboard(without_conditions(idata))


def test_with_no_term_for_items_there_is_no_leader(answers, report):
    idata = epl.fit(read(answers), formula="length", **SHORT)
    with pytest.warns(UserWarning, match="There is no leader"):
        board = epl.analysis.leaderboard(idata)
    assert board[["rank", "rank_upper", "p_best"]].to_numpy().tolist() == [[1, 4, 0.25]] * 4
    text = report(idata)
    assert "does not rank the items" in text and not re.search("leads,|is ahead|Leaderboard", text)


@pytest.mark.filterwarnings("error:The model and the raw ranks")
def test_items_with_the_same_traits_share_their_rank(answers, report):
    table = answers.assign(is_long=answers["what"] > "i1")
    idata = epl.fit(read(table), formula="is_long", **SHORT)
    board = epl.analysis.leaderboard(idata)
    assert board["rank"].to_dict() == {"i2": 1, "i3": 1, "i0": 3, "i1": 3}
    assert board["p_best"].tolist() == [0.5, 0.5, 0, 0]
    assert "“i2” and “i3” are ahead, and the model cannot tell them apart" in report(idata)


def judged(seed, n_judges=30, n_each=8):
    """Four items that are equal in the population, and judges with tastes of their own."""
    rng = np.random.default_rng(seed)
    table = grid(n_judges * n_each, 4, rng)[["who", "what"]]
    tastes = rng.normal(size=(n_judges, 1, 4)).repeat(n_each, axis=1).ravel()
    table = ranked(table, tastes, FORWARD, rng)
    table = table.assign(judge=table["who"] // n_each, task=table["who"] % n_each)
    columns = ["task", "judge", "what", "rank"]
    return epl.read_rankings(table, layout="long", columns=columns, covariates=["judge"])


@pytest.mark.filterwarnings("error:Rankers repeat")
def test_judges_are_a_sample_from_the_population_that_is_ranked(report):
    idata = epl.fit(judged(0), formula="item + (0 + item | judge)", **SHORT)
    board, means = epl.analysis.leaderboard(idata), with_reference(values(idata, "b_item"))
    lower = np.quantile(means - means.mean(axis=1, keepdims=True), 0.03, axis=0)
    np.testing.assert_allclose(board["strength_lower"].sort_index(), lower)
    text = report(idata)
    assert "'judge' are taken as a sample" in text and "Rankers repeat" not in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_populations_intervals_cover_the_truth():
    options = SHORT | {"formula": "item + (0 + item | judge)", "chains": 1}
    boards = pd.concat(epl.analysis.leaderboard(epl.fit(judged(s), **options)) for s in range(12))
    covered = (boards["strength_lower"] < 0) & (boards["strength_upper"] > 0)
    assert covered.mean() > 0.94 - 3 * (0.94 * 0.06 / (12 * 3)) ** 0.5


@pytest.mark.parametrize("formula", [None, "item"])
def test_repeats_that_the_model_ignores_are_reported_and_resampled(formula, report, tmp_path):
    data = judged(0)
    with pytest.warns(UserWarning, match="240 rankings come from 30 rankers"):
        epl.analysis.save(epl.fit(data, formula=formula, **SHORT), tmp_path / "result.nc")
    idata = epl.analysis.load(tmp_path / "result.nc")
    text = report(idata)
    assert "240 rankings come from 30 rankers" in text and "With care" in text
    by_judge = data.ranks.reshape(30, 8, 4).mean(axis=1)
    means = np.random.default_rng(1).dirichlet(np.ones(30), 10**5) @ by_judge
    found = epl.analysis.leaderboard(idata)["p_best_bootstrap"].sort_index()
    exact = np.bincount(means.argmin(axis=1), minlength=4) / 1e5
    np.testing.assert_allclose(found, exact, atol=4 * 0.5 / 4000**0.5)


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ({"judge": [7, 7, 8]}, {}, [0, 0, 1]),
        ({"judge": [7, 8, 9]}, {}, None),
        ({"id": [1, 2, 3], "judge": [*"xyx"]}, {"covariates": ["judge"]}, [0, 1, 0]),
        ({"region": [*"xyx"]}, {"covariates": ["region"]}, None),
        ({"judge": [7, np.nan, np.nan]}, {}, None),
        ({"id": [1, 2, 3], "count": [2, 1, 1]}, {"counts": "count"}, None),
    ],
)
def test_who_repeats(columns, options, expected):
    table = pd.DataFrame([[1, 2, 3], [2, 1, 3], [1, 3, 2]], columns=[*"abc"]).assign(**columns)
    found = epl.read_rankings(table, layout="ranks", columns=[*"abc"], **options)._repeated_rankers
    assert (found if found is None else found.tolist()) == expected


def test_a_hierarchy_written_by_hand_says_that_it_ranks_the_fitted_groups(report):
    rng, p = np.random.default_rng(0), np.array([[0.7, 0.1, 0.1, 0.1], [0.5, 0.3, 0.1, 0.1]])
    group = np.arange(100) % 2
    y = oracle.simulate(p[group], FORWARD, 100, rng)
    with pm.Model() as model:
        epl.EPL("y", p=pm.Gamma("p", 1, 1, shape=(2, 4))[group], observed=y)
    idata = own(y, p=around(p, rng))
    with pytest.warns(UserWarning, match="averages the fitted rankers.* these rankers alone"):
        epl.analysis.leaderboard(idata, model=model)
    text = report(idata, model=model)
    assert "these rankers alone" in text and "clearly" not in text


def test_the_bootstrap_allows_for_who_met_whom():
    """B has the best mean rank only because it meets C, the weakest, most often."""
    games = {(0, 1): 30, (1, 0): 10, (0, 2): 9, (2, 0): 1, (1, 2): 360, (2, 1): 40}
    rows = np.repeat([[*pair, -1] for pair in games], list(games.values()), axis=0)
    shown = (rows[:, :, None] == np.arange(3)).any(axis=1)
    supports, order = constant([0.7, 0.25, 0.05]), constant((0, 1, 2))
    board = epl.analysis.leaderboard(standard(supports, order, rows, available=shown))
    assert board["observed_mean_rank"].idxmin() == "B" and board["p_best_bootstrap"]["A"] > 0.99
    apart = standard(supports, order, rows[:50], available=shown[:50])
    assert "p_best_bootstrap" not in epl.analysis.leaderboard(apart)


def test_song_has_no_clear_leader_and_its_pairs_are_predicted(data_dir, report):
    data = epl.read_rankings(data_dir / "song.ssv", layout="orderings")
    idata = epl.fit(data, **QUIET, draws=300, tune=200)
    with pytest.warns(UserWarning, match="disagree on the leader"):
        board = epl.analysis.leaderboard(idata)
    assert board["p_best_bootstrap"].iloc[0] == pytest.approx(0.10, abs=0.03)
    text = report(idata)
    assert "lead is open" in text and "With care" in text and "clearly" not in text
    above = epl.analysis.pairwise_probabilities(idata).loc["2", "1"]
    assert epl.analysis.predict(idata, ["2", "1"]).iloc[0, 0] == pytest.approx(above, abs=0.006)
    assert above == pytest.approx((data.ranks[:, 1] < data.ranks[:, 0]).mean(), abs=0.1)


def test_an_order_is_no_finding_where_the_model_misfits(report):
    rng, p = np.random.default_rng(0), np.array([0.7, 0.2, 0.07, 0.03])
    camps = np.vstack([oracle.simulate(own, FORWARD, 150, rng) for own in (p, p[::-1])])
    idata = epl.fit(epl.Rankings.from_orderings(camps), **QUIET, draws=400, tune=200)
    text = report(idata)
    assert "does not establish the order" in text and "misses a pattern" in text
    assert "fit best if" not in text and "strongly favour" not in text
    assert "not a finding" in epl.summary(idata).notes["orders"]


def test_under_an_alternating_order_signs_promise_nothing_and_subsets_keep_their_places(report):
    rng = np.random.default_rng(0)
    table = grid(200, 4, rng)
    table = ranked(table, table["price"] / 2, ZIGZAG, rng)
    idata = epl.fit(read(table), formula="price + item:age", **SHORT | {"order": ZIGZAG})
    texts = report(idata), repr(epl.summary(idata)), epl.plots.coefficients(idata).get_xlabel()
    assert all(
        "first choice only" in " ".join(t.split()) and "better place" not in t for t in texts
    )
    whole = epl.analysis.predict(idata, covariates={"age": 40}).to_numpy()
    pairs = [
        epl.analysis.predict(idata, ["i3", other], covariates={"age": 40}).iloc[0, 1]
        for other in ("i0", "i1", "i2")
    ]
    # An item's expected place is the sum of the chances that each other item is above it.
    assert sum(pairs) == pytest.approx(whole[3] @ np.arange(4), abs=0.006)


def test_a_draw_is_no_first_place(report):
    rows = [("Ash", other, "draw") for other in ("Elm", "Fir", "Oak")]
    rows += [("Elm", "Fir", "Elm"), ("Oak", "Elm", "Oak")]
    table = pd.DataFrame(rows, columns=["home", "away", "winner"])
    idata = epl.fit(epl.read_rankings(table, layout="pairs", ties="draw"), **QUIET)
    overview = epl.summary(idata)
    columns = ["wins", "draws", "losses", "observed_mean_rank"]
    assert overview.leaderboard.loc["Ash", columns].tolist() == [0, 3, 0, 1.5]
    wins, found = epl.analysis.pairwise_probabilities(idata), overview.preferences.sort_index()
    exact = np.array([wins.mean(axis=1).sort_index(), wins.mean(axis=0).sort_index()]).T
    np.testing.assert_allclose(found[["first", "last"]], exact, atol=4 * 0.5 / 100_000**0.5)
    np.testing.assert_allclose(found[["first", "draw", "last"]].sum(axis=1), 1)
    assert re.search("win +draw +loss", repr(overview)) and "Wins Draws Losses" in report(idata)


def test_with_draws_a_pair_has_its_places_within_the_whole():
    rows = np.random.default_rng(0).integers(3, size=(60, 4))
    data = epl.read_rankings(pd.DataFrame(rows, columns=[*"abcd"]), layout="scores", ties="draw")
    idata = epl.fit(data, **QUIET)
    loses = epl.analysis.pairwise_probabilities(idata).loc["b", "a"]
    assert epl.analysis.predict(idata, ["a", "b"]).loc["a", "2nd"] == pytest.approx(
        loses, abs=0.006
    )
