"""The density under a known order, and its chain, against enumeration and quadrature."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

from pymc_epl.analysis.draws.chain_statistics import effective_size
from pymc_epl.core.likelihood.draws import draw_tied_places
from pymc_epl.core.likelihood.places import expected_places, place_probabilities
from pymc_epl.core.ragged import Ragged
from pymc_epl.inference import likelihood
from pymc_epl.inference.chain import Chain
from pymc_epl.inference.gaussians import DenseFactor
from pymc_epl.inference.hmc import Laplace
from pymc_epl.inference.race_density import RaceDensity, informative_rows
from pymc_epl.inference.skew import SkewCorrection
from pymc_epl.inference.target import EngineTarget, find_modes
from tests.draws_oracle import (
    drawn_probability,
    hidden_probability,
    ordering_probability,
    ragged,
    weak_orders,
)

RANKINGS = [
    ([[0], [1]], []),
    ([[1], [0]], []),
    ([[1], [0]], []),
    ([[2, 4]], []),
    ([], [1, 3]),
    ([[3]], []),
    ([[4], [2], [0]], []),
    ([[3], [1]], [0, 2, 4]),
    ([[3], [1], [0, 2, 4]], []),
    ([[0, 3], [2], [1, 4]], []),
    ([[2], [0, 1, 3]], [4]),
    ([[1, 2, 3]], []),
    ([[4], [3], [0], [1], [2]], []),
]
WEIGHTS = np.append(np.linspace(0.2, 2.0, len(RANKINGS) - 1), 1.0)


def density_of(data, rho):
    return RaceDensity(data, informative_rows(data), np.array(rho), True)


@pytest.mark.parametrize(
    ("rho", "are_draws", "scale"),
    [
        ([0, 1, 2, 3, 4], True, 1),
        ([0, 1, 2, 3, 4], False, 1),
        ([4, 3, 2, 1, 0], False, 1),
        ([4, 0, 1, 3, 2], False, 1),
        ([0, 1, 2, 3, 4], False, 130),
    ],
)
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_density_and_gradient_match_enumeration(rho, are_draws, scale, weights):
    data = ragged(5, RANKINGS, weights, are_draws)
    density = density_of(data, rho)
    point = scale * np.array([0.3, -0.8, 1.2, 0.1, -0.4, -0.5, 0.7])[: 7 if are_draws else 5]

    def exact(point):
        p = softmax(point[:5].astype(np.longdouble))
        if are_draws:
            ties = dict(zip((2, 3), np.exp(point[5:]), strict=True))
            each = [drawn_probability(*row, p, ties) for row in RANKINGS]
        else:
            each = [hidden_probability(*row, p, rho) for row in RANKINGS]
        total = np.log(each) @ (np.ones(len(each)) if weights is None else weights)
        return float(total + np.log(p).sum() - (density.anchor @ point[:5]) ** 2 / 2)

    value, slope = density(point)
    assert value == pytest.approx(exact(point), rel=1e-10)
    steps = 1e-5 * np.eye(len(point))
    expected = [(exact(point + step) - exact(point - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(slope, expected, rtol=1e-6, atol=1e-6 * scale)
    np.testing.assert_allclose(density(point, False)[1], slope)


@pytest.mark.parametrize("scale", [1, 30, 60])
def test_small_ties_in_races_match_enumeration(scale):
    """At the widest scale the sum over a tie overflows, and is taken in logs."""
    races = [([[5, 0, 2, 3, 6], [1]], [4]), ([[4], [1, 6], [0, 2, 3], [5]], []), ([[2, 5]], [0])]
    density = density_of(ragged(7, races, np.array([0.4, 1.0, 1.6]), False), np.arange(7))
    assert len(density.ties[0]) == 4 and not len(density.others.counts)
    point = scale * np.array([2.0, -2.1, -1.9, -1.8, -2.0, -1.7, -2.05])

    def exact(point):
        p = softmax(point.astype(np.longdouble))
        each = np.log([hidden_probability(*row, p, list(range(7))) for row in races])
        return float(each @ [0.4, 1.0, 1.6] + np.log(p).sum() - (density.anchor @ point) ** 2 / 2)

    value, slope = density(point)
    assert value == pytest.approx(exact(point), rel=1e-10)
    expected = [(exact(point + step) - exact(point - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    np.testing.assert_allclose(slope, expected, rtol=1e-6, atol=1e-6 * scale)


def test_ragged_and_dense_forms_hold_the_same():
    data = ragged(5, RANKINGS, WEIGHTS)
    assert data.equals(Ragged.of(data.dense()))
    assert data.take([7, 2]).equals(data.dense().take([7, 2]))
    assert data.tie_sizes.tolist() == [2, 3]
    drawn = ragged(5, RANKINGS, WEIGHTS, are_draws=True)
    assert not drawn.equals(data)
    with pytest.raises(ValueError, match='ties="draw"'):
        drawn.dense()


def assert_mean(series, expected):
    series = np.asarray(series)[None]
    assert abs(series.mean() - expected) < 4 * series.std() / math.sqrt(effective_size(series))


@pytest.fixture
def modes_of(monkeypatch):
    def found(data, orders, most_dense=1000):
        monkeypatch.setattr(likelihood, "MANY_ITEMS", most_dense)
        target = EngineTarget.dirichlet(data, np.array(orders))
        return target, find_modes(target)

    return found


def run(target, modes, step_size):
    """A long step is often rejected, so that the acceptance ratio matters.

    Returns the logits with any log ties, and whether each draw's order starts from the bottom.
    """
    chain, points, signs = Chain(target, modes, np.random.default_rng(1), 0.8, 0), [], []
    chain.step_size.value, data = step_size, target.likelihood
    for turn in range(6000):
        lp = chain.statistics(chain.sweep(tuning=False)).lp
        points.append(chain.point)
        signs.append([1 if chain.rho[0, 0] == 0 else -1])
        if turn % 100 == 0:
            exact = data.value(chain.arranged, chain.point) - data.auxiliary(
                chain.arranged, chain.point
            )
            exact += target.prior.value(chain.point, chain.precision)
            assert lp == pytest.approx(exact - math.log(len(modes.whole.modes)))
    return np.array(points) * signs, np.ravel(signs) < 0


def skewed(mean, bends):
    items = np.arange(len(bends))
    return SkewCorrection(items, mean[items] + 0.2, np.array(bends)) if bends else None


@pytest.mark.parametrize("size", [0.0, 1.0, 8.0])
def test_a_skew_correction_has_its_jacobian_its_inverse_and_its_gradient(size):
    density, mean = density_of(ragged(5, RANKINGS), range(5)), np.zeros(5)
    laplace = Laplace(mean, DenseFactor(np.eye(5)), skew=skewed(mean, [0.33, -0.05, 0.2]))
    position, steps = size * np.array([1.0, -2.0, -0.5, 0.3, 0.1]), 1e-5 * np.eye(5)

    def slopes(function):
        return np.array([(function(position + h) - function(position - h)) / 2e-5 for h in steps])

    point, log_jacobian = laplace.point_at(position)
    jacobian = slopes(lambda own: laplace.point_at(own)[0])
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-7)
    state = laplace.state(point, *density(point))
    np.testing.assert_allclose(state.position, position, atol=1e-10)
    assert laplace.position_of(point)[1] == pytest.approx(log_jacobian)
    assert state.value == pytest.approx(density(point)[0] + log_jacobian)
    differences = slopes(lambda x: density(laplace.point_at(x)[0])[0] + laplace.point_at(x)[1])
    assert state.gradient == pytest.approx(differences, rel=1e-5, abs=1e-6)


def test_only_items_that_seldom_win_are_corrected_for_skew(modes_of):
    league = [([[a], [b]], []) for a, b in itertools.permutations(range(40), 2)]
    data = ragged(42, [*league, ([[0], [40]], []), ([[41], [1], [2]], [])])
    [(_, skew)] = modes_of(data, [range(42)])[1].whole._shapes
    assert skew.items.tolist() == [40, 41]


@pytest.mark.parametrize(
    ("most_dense", "stretch", "bends"),
    [(3, 1.0, []), (0, 1.0, []), (0, 1.5, []), (3, 1.0, [0.33, 0.2]), (0, 1.5, [0.33, 0.2])],
)
def test_chain_matches_quadrature_over_two_orders(most_dense, stretch, bends, modes_of):
    rankings = [([[0], [1], [2]], [])] * 4 + [([[0]], [1, 2])] * 5 + [([[2], [1]], [])]
    orders, axis = [[0, 1, 2], [2, 1, 0]], np.linspace(-14, 14, 141)
    p = softmax(np.array([*np.meshgrid(axis, axis), np.zeros((141, 141))]), axis=0)
    masses = np.array(
        [p.prod(0) * math.prod(hidden_probability(*r, p, rho) for r in rankings) for rho in orders]
    )
    masses /= masses.sum()
    target, modes = modes_of(ragged(3, rankings), orders, most_dense)
    each = zip(modes.whole.modes, (bends, bends[::-1]), strict=True)
    modes.whole._shapes = [(stretch, skewed(mode.point, own)) for mode, own in each]
    points, visited = run(target, modes, 1.3)
    assert 0.05 < masses[1].sum() < 0.95
    assert_mean(visited * 1.0, masses[1].sum())
    for drawn, exact in zip(np.log(softmax(points, axis=1)).T, np.log(p), strict=True):
        assert_mean(drawn * (visited == 0), (masses[0] * exact).sum())
        assert_mean(drawn**2, (masses * exact**2).sum())


@pytest.mark.parametrize("most_dense", [2, 0])
def test_chain_matches_quadrature_with_draws(most_dense, modes_of):
    rankings = [([[0], [1]], [])] * 3 + [([[0, 1]], [])] * 2
    gap, log_tie = np.meshgrid(*[np.linspace(-14, 14, 141)] * 2)
    p, ties = softmax(np.array([gap, 0 * gap]), axis=0), {2: np.exp(log_tie)}
    masses = math.prod(drawn_probability(*row, p, ties) for row in rankings)
    masses *= p.prod(0) * norm.pdf(log_tie, 0, 2)
    masses /= masses.sum()
    points, _ = run(*modes_of(ragged(2, rankings, are_draws=True), [[0, 1]], most_dense), 2.3)
    for drawn, exact in ((points[:, 0] - points[:, 1], gap), (points[:, 2], log_tie)):
        assert_mean(drawn, (masses * exact).sum())
        assert_mean(drawn**2, (masses * exact**2).sum())


def test_a_chain_of_leagues_gets_long_paths(modes_of):
    def stretch(links):
        rows = [([[a], [b]], []) for one, other in links for a, b in ((one, other), (other, one))]
        data = ragged(60, rows, np.full(len(rows), 20.0))
        return modes_of(data, [range(60)], 0)[1].whole._shapes[0][0]

    assert stretch(itertools.combinations(range(60), 2)) == 1.0
    assert stretch(itertools.pairwise(range(60))) > 2


def test_places_with_draws_match_enumeration():
    logits, ties, sizes = np.array([0.5, -1.0, 0.0, 1.0]), {2: 0.6, 4: 2.0}, np.array([1, 2, 4])
    exact = np.zeros((4, 4))
    for tiers in weak_orders(range(4), sizes):
        for at, tier in enumerate(tiers):
            place = sum(map(len, tiers[:at]))
            exact[list(tier), place] += drawn_probability(tiers, [], np.exp(logits), ties)
    log_ties, n = np.log([[0.6, 2.0]]), 20_000
    summed = place_probabilities(logits[None], np.arange(4)[None], log_ties, sizes, np.ones(1))
    np.testing.assert_allclose(summed, exact, atol=1e-12)
    rng = np.random.default_rng(0)
    places = draw_tied_places(np.tile(logits, (n, 1)), log_ties.repeat(n, 0), sizes, rng)
    shares = (places[..., None] == np.arange(4)).mean(axis=0)
    np.testing.assert_allclose(shares, exact, atol=4 * math.sqrt(0.25 / n))


def test_expected_places_match_enumeration():
    logits, rho, exact = np.array([0.5, -1.0, 0.0, 30.0, 2.0]), [4, 0, 3, 1, 2], np.zeros(5)
    for ordering in itertools.permutations(range(5)):
        exact += ordering_probability(ordering, np.exp(logits), rho) * np.argsort(ordering)
    found = expected_places(logits[None], np.array([rho], float), 0.35)
    np.testing.assert_allclose(found[0], exact, atol=1e-4)
