"""Moves of a user's own, and the helper that tests them."""

import numpy as np
import pytest

import pymc_epl as epl
from pymc_epl.moves import Info, Move, State, check_invariance
from tests import oracle
from tests.checks import assert_posterior, gamma_model, sample

ORDERINGS = np.array([[0, 1, 2], [1, 0, 2], [1, 2, 0]] * 2)


class Langevin(Move):
    is_corrected = True

    def step(self, target, state, rng):
        noise = rng.normal(size=len(state.log_p))
        there = State(state.log_p + 0.18 * target.gradient(state) + 0.6 * noise, state.rho)
        back = (state.log_p - there.log_p - 0.18 * target.gradient(there)) / 0.6
        ratio = target.log_density(there) - target.log_density(state)
        ratio += self.is_corrected * (noise @ noise - back @ back) / 2
        accepted = np.log(rng.random()) < ratio
        return there if accepted else state, Info(accepted)


class Uncorrected(Langevin):
    is_corrected = False


class Still(Move):
    def step(self, target, state, rng):
        return state, Info(False)


class Scrambling(Move):
    def step(self, target, state, rng):
        state.rho[:] = [1, 0, 2]
        return state, Info(True)


class Twice(Move):
    def step(self, target, state, rng):
        state, _ = epl.moves.Swap().step(target, state, rng)
        return epl.moves.AugmentedGibbs().step(target, state, rng)


@pytest.mark.parametrize("move", [Langevin(), Twice(), epl.moves.ModeJump()], ids=repr)
def test_sound_moves_pass(move):
    assert check_invariance(move, n_draws=600) is None


@pytest.mark.parametrize(("move", "message"), [(Uncorrected(), "ratio"), (Still(), "hardly moves")])
def test_unsound_moves_fail(move, message):
    with pytest.raises(AssertionError, match=message):
        check_invariance(move, n_draws=600)


def test_a_move_of_ones_own_samples_the_posterior():
    class LocalMove(Langevin):
        _name = "local_move"

    moves = [Langevin(), LocalMove(every=2), epl.moves.OrderGibbs()]
    idata = sample(gamma_model(ORDERINGS), 2500, chains=2, epl={"moves": moves})
    p = np.random.default_rng(0).gamma(1, size=(100_000, 3))
    assert_posterior(idata, oracle.Weighted.of(ORDERINGS, p, oracle.constrained_orders(3)))
    assert 0.3 < idata.sample_stats["accept_langevin"].mean() < 1


@pytest.mark.parametrize(
    ("move", "error", "message"),
    [(Scrambling(), ValueError, "prior rules out"), (Move(), NotImplementedError, "Define step")],
)
def test_faulty_moves_are_named(move, error, message):
    with pytest.raises(error, match=message):
        sample(gamma_model(ORDERINGS), 5, epl={"moves": [move]})
