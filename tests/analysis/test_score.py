"""Scores of other data, against the models' definitions. The grid of models has more."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, polygamma

import pymc_epl as epl
from tests import oracle
from tests.analysis.conftest import BACKWARD, FORWARD, MIRRORED, ZIGZAG, P
from tests.analysis.results import constant, posterior_of, standard
from tests.formulas.cases import QUIET, grid, ranked, read

pytestmark = pytest.mark.filterwarnings("ignore:.*(forward order|Too few)")
ROWS = [[2, 0, 1, 3], [1, -1, -1, 0], [3, 1, -1, -1]]
SHOWN = np.array([[1, 1, 1, 1], [1, 1, 1, 1], [0, 1, 0, 1]], bool)
OTHER = epl.Rankings.from_orderings(ROWS, [*"ABCD"], available=SHOWN)


def exact(p, rho):
    each = zip(ROWS, SHOWN, strict=True)
    return np.exp([oracle.log_probability(row, np.log(p), rho, shown) for row, shown in each])


def pairs(rows, **options):
    table = pd.DataFrame(rows, columns=["a", "b", "winner"])
    return epl.read_rankings(table, layout="pairs", columns=list(table), **options)


def test_draws_are_averaged_and_items_match_by_name(two_modes):
    expected = np.log(0.7 * exact(P, ZIGZAG) + 0.3 * exact(MIRRORED, BACKWARD))
    turned = np.where(np.array(ROWS) < 0, -1, 3 - np.array(ROWS))
    renamed = epl.Rankings.from_orderings(turned, [*"DCBA"], available=SHOWN[:, ::-1])
    for data in (OTHER, renamed):
        np.testing.assert_allclose(epl.analysis.score(two_modes, data), expected)


def test_a_mixture_takes_its_components_by_their_weights():
    p, rho = constant([P, P[::-1]]), constant([FORWARD, ZIGZAG])
    idata = standard(p, rho, [FORWARD], w=constant([0.25, 0.75]))
    expected = np.log(0.25 * exact(P, FORWARD) + 0.75 * exact(P[::-1], ZIGZAG))
    np.testing.assert_allclose(epl.analysis.score(idata, OTHER), expected)


def test_a_known_ranker_keeps_their_component(tmp_path):
    def by(names, rows):
        table = pd.DataFrame(np.argsort(rows) + 1, columns=[*"ABCD"]).assign(ranker=names)
        return epl.read_rankings(table, layout="ranks", columns=[*"ABCD"])

    rows, names = [FORWARD, [0, 1, 3, 2], BACKWARD, ZIGZAG], ["Zoë", "Zoë", "Bo", "Cy"]
    with pytest.warns(UserWarning):
        idata = epl.fit(by(names, rows), components=2, draws=8, tune=5, chains=1, **QUIET)
    epl.analysis.save(idata, tmp_path / "result.nc")
    p, rho, w = (posterior_of(idata)[name].values[0] for name in ("p", "rho", "w"))

    def chances(row):
        each = zip(np.log(p).reshape(-1, 4), rho.reshape(-1, 4), strict=True)
        return np.exp([oracle.log_probability(row, *own) for own in each]).reshape(w.shape)

    later = {"Bo": [BACKWARD], "new": [], "Zoë": rows[:2]}
    shares = [oracle.normalised(math.prod(map(chances, own), start=w)) for own in later.values()]
    expected = [(own * chances(FORWARD)).sum(axis=1).mean() for own in shares]
    loaded = epl.analysis.load(tmp_path / "result.nc")
    found = epl.analysis.score(loaded, by(list(later), [FORWARD] * 3))
    np.testing.assert_allclose(np.exp(found), expected)
    assert len(set(np.round(expected, 6))) == 3
    unnamed = epl.Rankings.from_orderings([FORWARD], [*"ABCD"])
    assert np.exp(epl.analysis.score(idata, unnamed)[0]) == pytest.approx(expected[1])


def test_a_new_item_comes_from_the_pooled_population():
    idata = epl.fit(pairs([("x", "y", "a")] * 9 + [("y", "z", "a"), ("y", "z", "b")] * 4), **QUIET)
    drawn, nodes = posterior_of(idata), (np.arange(500) + 0.5) / 500
    others = np.log(stats.f(0.5, 0.5).ppf(nodes)) / np.sqrt(2 * polygamma(1, 0.25))
    gaps = drawn["z"].sel(item="x").values[..., None] - others
    chance = expit(drawn["spread"].values[..., None] * gaps).mean()
    found = np.exp(epl.analysis.score(idata, pairs([("x", "new", "a"), ("x", "new", "b")])))
    np.testing.assert_allclose(found, [chance, 1 - chance], atol=4 * 0.5 / 4000**0.5)


def test_a_known_ranker_keeps_their_tastes_and_a_new_one_has_the_populations():
    rng = np.random.default_rng(0)
    table = grid(240, 2, rng).assign(judge=lambda own: own["who"] % 6)
    table = ranked(table, (2.0 * (table["judge"] % 2) - 1) * 2 * table["x"], range(2), rng)
    idata = epl.fit(read(table), formula="x + (0 + x | judge)", **QUIET)
    new = pd.DataFrame({"who": [0, 0, 1, 1], "what": ["i1", "i0"] * 2, "rank": [1, 2] * 2})
    found = epl.analysis.score(idata, read(new.assign(x=[1, 0] * 2, judge=[3, 3, 99, 99])))
    mean, sd, z = (posterior_of(idata)[x].values for x in ("b_x", "sd_x|judge", "z_x|judge"))
    assert found[0] == pytest.approx(np.log(expit(mean + sd * z[..., 3]).mean()))
    chance = expit(mean[..., None] + sd[..., None] * rng.normal(size=(*sd.shape, 200))).mean()
    assert np.exp(found[1]) == pytest.approx(chance, abs=4 * 0.5 / 4000**0.5)
    with pytest.raises(ValueError, match="needs 'x'"):
        epl.analysis.score(idata, read(new.assign(judge=3)))


def test_each_group_keeps_its_order():
    rng, orders = np.random.default_rng(0), [FORWARD, BACKWARD]
    tables = [grid(n, 4, rng) for n in (300, 2)]
    data, other = (read(ranked(own, 2 * own["x"], lambda x: orders[x % 2], rng)) for own in tables)
    idata = epl.fit(data, formula="x", order=orders, order_by="region", draws=200, **QUIET)
    slopes, x = posterior_of(idata)["b_x"].values.reshape(-1, 1), tables[1]["x"].to_numpy()
    expected = [
        np.exp(oracle.log_probability(row, sign * slopes * own, rho)).mean()
        for row, sign, own, rho in zip(
            other.orderings, (1, -1), x.reshape(2, 4), orders, strict=True
        )
    ]
    np.testing.assert_allclose(np.exp(epl.analysis.score(idata, other)), expected, rtol=0.01)


def test_what_cannot_be_scored_is_named(two_modes):
    with pytest.raises(ValueError, match=r"'E' is not an item.*pooled"):
        epl.analysis.score(two_modes, pairs([("A", "E", "a")]))
    with pytest.raises(ValueError, match='only as ties="hidden"'):
        epl.analysis.score(two_modes, pairs([("A", "B", "tie"), ("A", "B", "a")], ties="draw"))
    with pytest.raises(ValueError, match="Ranking 2 shows 2 items"):
        epl.analysis.score(standard(constant(P), constant([1, 0, 2, 3]), [FORWARD]), OTHER)
    with pytest.raises(TypeError, match="Give Rankings"):
        epl.analysis.score(two_modes, ROWS)


def test_a_tie_of_a_size_that_was_never_seen_has_no_chance():
    def tied(rows):
        return epl.read_rankings(pd.DataFrame(rows, columns=[*"xyz"]), layout="ranks", ties="draw")

    idata = epl.fit(tied([[1, 1, 3], [1, 2, 3]]), draws=50, **QUIET)
    with pytest.warns(UserWarning, match="Ranking 0 has a tie of a size"):
        found = epl.analysis.score(idata, tied([[1, 1, 1], [3, 1, 1]]))
    assert found[0] == -np.inf < found[1]
