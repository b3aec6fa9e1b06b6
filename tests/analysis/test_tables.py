import numpy as np
import pytest
from scipy import stats

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl.analysis.tables.wording import as_places, ordinal
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, MIRRORED, ZIGZAG, P
from tests.analysis.results import (
    AWKWARD_NAMES,
    around,
    constant,
    exact_preferences,
    posterior_of,
    standard,
)

# Five standard errors of a share among 200,000 simulated rankers.
SIMULATION_ERROR = 5 * 0.5 / np.sqrt(200_000)


def test_orders_are_counted_and_worded(two_modes):
    table = analysis.order_probabilities(two_modes)
    assert list(table.index) == ["1 4 2 3", "4 3 2 1"]
    assert list(table["rho"]) == [ZIGZAG, BACKWARD]
    assert list(table["words"]) == ["best, then worst, then best", "worst to best"]
    np.testing.assert_allclose(table["probability"], [0.7, 0.3])
    np.testing.assert_allclose(table["mcse"], np.sqrt(0.21 / 2000), rtol=0.15)


def test_the_error_of_an_order_counts_autocorrelation(rng):
    is_main = (rng.random((4, 200, 1)) < 0.5).repeat(25, axis=1)
    idata = standard(constant(P, (4, 5000)), np.where(is_main, ZIGZAG, BACKWARD), [FORWARD])
    error = analysis.order_probabilities(idata)["mcse"].iloc[0]
    assert error == pytest.approx(0.5 / np.sqrt(800), rel=0.2)


def test_choices_by_stage(two_modes):
    choices = analysis.top_choice_probabilities(two_modes)
    np.testing.assert_allclose(choices[["top", "bottom"]], [[0.7, 0.3], [0, 1], [0.7, 0.3]])
    expected = 0.7 * np.eye(4)[list(ZIGZAG)] + 0.3 * np.eye(4)[list(BACKWARD)]
    np.testing.assert_allclose(analysis.stage_place_probabilities(two_modes), expected)


def test_supports_are_never_averaged_across_orders(two_modes):
    modal = analysis.supports(two_modes)
    np.testing.assert_allclose(modal["mean"], P)
    assert set(modal["draws"]) == {1400}
    np.testing.assert_allclose(analysis.supports(two_modes, order=BACKWARD)["mean"], MIRRORED)
    np.testing.assert_allclose(analysis.supports(two_modes, order=[3])["mean"], MIRRORED)


def test_support_intervals_match_the_beta_law(rng):
    idata = standard(rng.dirichlet(20 * P, (4, 5000)), constant(ZIGZAG, (4, 5000)), [FORWARD])
    table = analysis.supports(idata, prob=0.8)
    levels = stats.beta(20 * P, 20 * (1 - P)).cdf(table[["lower", "upper"]].T)
    np.testing.assert_allclose(levels.T, [[0.1, 0.9]] * 4, atol=5 * np.sqrt(0.09 / 20_000))


def test_a_rare_modal_order_gives_way_to_the_first_stages(rng):
    rho = rng.permuted(constant(np.arange(2, 10), (4, 250)), axis=-1)
    rho = np.concatenate([constant([1, 0], (4, 250)), rho], axis=-1)
    idata = standard(rng.dirichlet(np.ones(10), (4, 250)), rho, [range(10)], constrained=False)
    table = analysis.supports(idata)
    assert table["draws"].iloc[0] >= 100
    assert table["given"].iloc[0].startswith("2nd, then 1st, then")
    assert table["given"].iloc[0].endswith("...")
    assert len(analysis.modal_ordering(idata)) == 3


@pytest.mark.parametrize("rho", [ZIGZAG, BACKWARD, (2, 0, 3, 1)])
def test_the_modal_ordering_is_the_most_probable(rho):
    p = P[[2, 0, 3, 1]]
    best = max(oracle.all_orders(4), key=lambda y: oracle.log_probability(y, np.log(p), rho))
    table = analysis.modal_ordering(standard(constant(p), constant(rho), [FORWARD]))
    assert list(table["item"]) == ["ABCD"[item] for item in best]


def test_preferences_match_enumeration(two_modes):
    places, wins = exact_preferences([(0.7, P, ZIGZAG), (0.3, MIRRORED, BACKWARD)])
    close = {"atol": SIMULATION_ERROR}
    np.testing.assert_allclose(analysis.rank_probabilities(two_modes), places, **close)
    np.testing.assert_allclose(analysis.pairwise_probabilities(two_modes), wins, **close)
    np.testing.assert_allclose(
        analysis.top_k_probabilities(two_modes)[2], places[:, :2].sum(1), **close
    )
    ranks = analysis.expected_ranks(two_modes)["expected_rank"]
    assert ranks.is_monotonic_increasing
    np.testing.assert_allclose(ranks.sort_index(), places @ [1, 2, 3, 4], atol=3 * SIMULATION_ERROR)


def test_an_unrestricted_order():
    idata = standard(constant(P), constant([2, 0, 3, 1]), [FORWARD], constrained=False)
    assert analysis.order_probabilities(idata)["words"].item() == "3rd, then 1st, then 4th"
    choices = analysis.top_choice_probabilities(idata)[["top", "bottom"]]
    np.testing.assert_array_equal(choices, [[0, 0], [1, 0], [0, 1]])
    places, _ = exact_preferences([(1, P, (2, 0, 3, 1))])
    np.testing.assert_allclose(analysis.rank_probabilities(idata), places, atol=SIMULATION_ERROR)


def test_subsets_leave_out_the_choices_that_nobody_reaches(rng):
    p = np.array([0.4, 0.3, 0.15, 0.1, 0.05])
    orders = [order for order in oracle.constrained_orders(5) if order[:2] == (4, 0)]
    y = np.array([[0, 1, 2, -1, -1], [4, 3, -1, -1, -1]])
    available = np.array([np.isin(range(5), row) for row in y])
    idata = standard(constant(p), rng.choice(orders, (2, 100)), y, available=available)
    table = analysis.order_probabilities(idata)
    assert table[["probability", "words"]].to_numpy().tolist() == [[1.0, "worst, then best"]]
    assert len(analysis.top_choice_probabilities(idata)) == 2
    np.testing.assert_array_equal(analysis.stage_place_probabilities(idata), np.eye(3)[[2, 0, 1]])
    assert analysis.modal_ordering(idata)["item"].to_dict() == {"1st": "B", "5th": "A"}
    assert analysis.diagnostics(idata).chains["order_changes"].sum() == 0
    places, wins = exact_preferences([(1, p, orders[0])], n_shown=3)
    close = {"atol": SIMULATION_ERROR / np.sqrt(0.3)}  # a pair is shown to 30%
    np.testing.assert_allclose(analysis.rank_probabilities(idata), places, **close)
    np.testing.assert_allclose(analysis.pairwise_probabilities(idata), wins, **close)


def test_a_mixture_as_a_whole_and_by_component():
    idata = standard(
        constant([P, P]), constant([ZIGZAG, BACKWARD]), [FORWARD], w=constant([0.8, 0.2])
    )
    whole, _ = exact_preferences([(0.8, P, ZIGZAG), (0.2, P, BACKWARD)])
    second, _ = exact_preferences([(1, P, BACKWARD)])
    close = {"atol": SIMULATION_ERROR}
    np.testing.assert_allclose(analysis.rank_probabilities(idata), whole, **close)
    np.testing.assert_allclose(analysis.rank_probabilities(idata, group=1), second, **close)
    assert list(analysis.order_probabilities(idata).index) == [(0, "1 4 2 3"), (1, "4 3 2 1")]
    np.testing.assert_allclose(analysis.component_weights(idata)["mean"], [0.8, 0.2])


def test_memberships_follow_bayes_rule(mixture):
    posterior, y = posterior_of(mixture), mixture.observed_data["y"].values
    logits, weights = np.log(posterior["p"].values), posterior["w"].values
    joint = np.array(
        [
            [
                weights[..., at] * np.exp(oracle.log_probability(row, logits[:, :, at], rho))
                for at, rho in enumerate([FORWARD, BACKWARD])
            ]
            for row in y
        ]
    )
    expected = (joint / joint.sum(axis=1, keepdims=True)).mean(axis=(2, 3))
    np.testing.assert_allclose(analysis.memberships(mixture), expected)


def test_the_orders_of_sport_match_the_exact_posterior(sport, data_dir):
    masses = oracle.published(data_dir, "sport")[1]
    table = epl.summary(sport, checks=False).orders
    exact = np.array([masses[rho] for rho in table["rho"]])
    # The exact figures are good to 0.002.
    assert (np.abs(table["probability"] - exact) < 4 * table["mcse"] + 0.002).all()


def test_users_text_stays_text(rng):
    y = oracle.simulate(P, ZIGZAG, 20, rng)
    overview = epl.summary(standard(around(P, rng), constant(ZIGZAG), y, items=AWKWARD_NAMES))
    assert list(overview.supports.index) == AWKWARD_NAMES
    assert "\x1b" not in str(overview) and "<script>alert(1)</script>" in str(overview)
    page = overview._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page and "mathjax_ignore" in page


def test_the_summary_of_a_mixture_names_its_components(mixture):
    text = str(epl.summary(mixture))
    assert "Supports of component 1 given the order: worst to best" in text
    assert "Component weights" in text and "nan" not in text.lower()


def test_two_items_and_one_ranking():
    overview = epl.summary(standard(constant([0.9, 0.1]), constant([1, 0]), [[1, 0]]))
    assert list(overview.modal_ordering["item"]) == ["B", "A"]
    assert overview.preferences["first"]["B"] == pytest.approx(0.9, abs=SIMULATION_ERROR)


def test_places_in_words():
    assert [ordinal(n - 1) for n in (1, 2, 3, 11, 12, 22, 111)] == (
        ["1st", "2nd", "3rd", "11th", "12th", "22nd", "111th"]
    )
    assert as_places([*range(29, 4, -1), 0, 1, 4, 2, 3]) == "30..6 1 2 5 3 4"


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (analysis.supports, {"order": FORWARD}, r"\[0, 1, 2, 3\] has 0 draws"),
        (analysis.supports, {"order": [1, 2, 3, 4]}, "places from 0 to 3"),
        (analysis.supports, {"order": "1 4 2 3"}, "column `rho`"),
        (analysis.supports, {"prob": 94}, "prob is 94"),
        (analysis.order_probabilities, {"top": 0}, "top=0 is not allowed"),
        (analysis.rank_probabilities, {"group": 1}, "has no groups"),
        (analysis.memberships, {}, "not a mixture"),
        (analysis.predictive_checks, {"n_replicates": 20}, "a whole number from 100"),
    ],
)
def test_bad_arguments(two_modes, function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(two_modes, **arguments)
