"""A test that a move leaves the posterior as it is, against draws that share no code with it."""

import itertools

import numpy as np

from pymc_epl.core.arguments import whole_number
from pymc_epl.core.dense import Dense
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import TopOrBottom
from pymc_epl.core.targets.posterior import Posterior, PosteriorState, SupportPrior
from pymc_epl.core.types import Floats, Ints
from pymc_epl.moves._base import Adaptive, Move, checked_moves

_LIMIT = 4.5  # standard errors: under one false alarm in a thousand tests
_N_SWEEPS = 4
# Nothing here is symmetric, so that a term left out of a ratio shows.
_SHAPE, _RATE = np.array([2.0, 0.7, 1.5, 1.0]), np.array([3.0, 0.5, 1.0, 2.0])
_P_TOP = np.array([0.7, 0.2, 0.4])
_DATA = {
    "complete rankings": [[0, 1, 2, 3], [1, 0, 3, 2], [1, 2, 0, 3], [1, 2, 0, 3]],
    "unreported places": [[0, -1, -1, -1], [1, -1, -1, 2], [1, 2, 0, 3], [1, 0, -1, -1]],
}


def _likelihood(ordering: list[int], p: Floats, orders: Ints) -> Floats:
    total = np.zeros(len(p))
    for whole in map(np.array, itertools.permutations(range(len(ordering)))):
        if all(item in (-1, own) for item, own in zip(ordering, whole, strict=True)):
            picked = np.take_along_axis(p, whole[orders], axis=1)[:, ::-1]
            total += (picked / picked.cumsum(axis=1)).prod(axis=1)
    return total


def _exact_draws(
    data: list[list[int]], n_draws: int, rng: np.random.Generator
) -> list[PosteriorState]:
    """By rejection from the prior."""
    p = rng.gamma(_SHAPE, 1 / _RATE, (100 * n_draws, len(_SHAPE)))
    is_top = np.column_stack([rng.random((len(p), len(_P_TOP))) < _P_TOP, np.ones(len(p), bool)])
    orders = np.where(is_top, is_top.cumsum(axis=1) - 1, len(_SHAPE) - (~is_top).cumsum(axis=1))
    weights = np.prod([_likelihood(ordering, p, orders) for ordering in data], axis=0)
    kept = np.flatnonzero(rng.random(len(p)) * weights.max() < weights)[:n_draws]
    return [PosteriorState(np.log(p[draw]), orders[draw]) for draw in kept]


def _statistics(state: PosteriorState) -> dict[str, float]:
    found = {"the number of turns in rho": float(np.diff(np.diff(state.rho) > 0).sum())}
    for index, value in enumerate(state.log_p - state.log_p.mean()):
        found[f"centred log_p[{index}]"] = value
        found[f"the square of centred log_p[{index}]"] = value**2
        found[f"centred log_p[{index}] where rho[0] == 0"] = value * (state.rho[0] == 0)
        found |= {f"rho[{index}] == {at}": state.rho[index] == at for at in range(len(state.rho))}
    return found


def check_invariance(move: Move, *, n_draws: int = 3000, random_seed: int = 0) -> None:
    """Raise an `AssertionError` unless the move leaves exact posterior draws exact.

    The move is applied four times to each of many independent draws from two small posteriors,
    one of complete rankings and one with unreported places. No mean of the supports or the order
    may then change by over 4.5 standard errors. A slight fault may need more draws to show.

    Parameters
    ----------
    move : Move
    n_draws : int, default 3000
        At most how many exact draws are made of each posterior.
    random_seed : int, default 0
    """
    [move], rng = checked_moves([move]) or [], np.random.default_rng(random_seed)
    for case, data in _DATA.items():
        rows = Observations.of(Dense.of(np.array(data)))
        posterior = Posterior(rows, TopOrBottom(_P_TOP), SupportPrior(_SHAPE, _RATE))
        kernel, changes = move._kernel(posterior), []
        if isinstance(kernel, Adaptive):
            kernel.freeze()
        for state in _exact_draws(data, whole_number("n_draws", n_draws, 500), rng):
            before = _statistics(state)
            for _ in range(_N_SWEEPS):
                state, _ = kernel(posterior, state, rng)
            changes.append([float(own) - before[name] for name, own in _statistics(state).items()])
        if (np.abs(changes) > 1e-9).any(axis=1).mean() < 0.02:
            raise AssertionError(f"{move!r} hardly moves on {case}, so the test says nothing.")
        scores = np.mean(changes, axis=0) / (np.std(changes, axis=0) / len(changes) ** 0.5 + 1e-9)
        if not abs(scores[worst := np.abs(scores).argmax()]) < _LIMIT:
            raise AssertionError(
                f"{move!r} changes the posterior on {case}: the mean of {list(before)[worst]} "
                f"moves by {scores[worst]:.1f} standard errors. Check its acceptance ratio."
            )
