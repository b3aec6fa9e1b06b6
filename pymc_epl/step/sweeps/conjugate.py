"""One sweep of the moves over the blocks of one variable."""

from pymc_epl.moves._base import Adaptive
from pymc_epl.moves._order_gibbs import order_gibbs
from pymc_epl.moves._support_jump import SupportJump
from pymc_epl.step.graph.conjugate import ConjugateVariable
from pymc_epl.step.sweeps.state import Iteration, VariableChain, add_path

_LONGEST_BATCH = 200
_CHEAP = 2e7  # in `Observations.cost` times items: a batch stays short enough for Ctrl-C


def can_run_ahead(variable: ConjugateVariable, chain: VariableChain) -> bool:
    """Whether most sweeps are just a jump and a draw on one small table with a fixed prior.

    Python would then take longer than the moves, so they are made ahead in one call.
    """
    [posterior, *others] = variable.posteriors
    if others or variable.hyperparameters or not (variable.orders and posterior.rows.is_complete):
        return False
    frequent = [move for move in chain.moves if move.every == 1]
    return (
        posterior.can_sum
        and posterior.rows.cost * posterior.space.n_items < _CHEAP
        and len(frequent) == 2
        and frequent == chain.moves[-2:]
        and isinstance(frequent[0].kernels[0], SupportJump)
        and frequent[1].kernels[0] is order_gibbs
    )


def may_be_hamiltonian(chain: VariableChain) -> bool:
    """Whether tuning may give one of its jumps Hamiltonian steps."""
    kernels = [kernel for move in chain.moves for kernel in move.kernels]
    return any(isinstance(own, SupportJump) and own.hamiltonian for own in kernels)


def _run_ahead(variable: ConjugateVariable, chain: VariableChain, now: Iteration) -> None:
    sweep, point, rng = now.number, now.point, now.rng
    rare = [move.every for move in chain.moves[:-2]]
    end = min(sweep + every - sweep % every for every in [*rare, _LONGEST_BATCH])
    [jump], [posterior], [state] = chain.moves[-2].kernels, variable.posteriors, chain.states
    batch = jump.run_batch(posterior, state, range(sweep, end), rng)
    values, added = variable.encode(batch.log_p, batch.log_scale, rng)
    draws = zip(
        values.reshape(-1, *variable.shape),
        batch.rho.reshape(-1, *point[variable.names[1]].shape),
        (batch.log_joint + added).tolist(),
        batch.accepted.tolist(),
        strict=True,
    )
    chain.ahead = list(draws)[::-1]


def _next_ahead(variable: ConjugateVariable, chain: VariableChain, now: Iteration) -> float:
    supports, rho, density, now.stats[chain.moves[-2].statistic] = chain.ahead.pop()
    now.stats[chain.moves[-1].statistic] = 1.0
    now.point[variable.name], now.point[variable.names[1]] = supports, rho
    chain.fingerprint = [supports.tobytes(), rho.tobytes()] if chain.ahead else []
    return density


def sweep_conjugate(
    variable: ConjugateVariable, chain: VariableChain, now: Iteration, prefix: str
) -> float:
    """Returns the blocks' log density. `prefix` is that of the Hamiltonian statistics."""
    # What is cached or made ahead lasts only while nobody else has changed the point.
    if variable.hyperparameters or variable.fingerprint(now.point) != chain.fingerprint:
        chain.states, chain.ahead = variable.read(now.point, check=now.number == 0), []
    if chain.ahead:
        return _next_ahead(variable, chain, now)
    states, posteriors = chain.states, variable.posteriors
    for move in chain.moves:
        if now.tuning and isinstance(move.kernels[0], Adaptive):
            for kernel, posterior, state in zip(move.kernels, posteriors, states, strict=True):
                kernel.adapt(posterior, state, now.number, now.rng)
        if chain.runs_ahead and move.every == 1:
            _run_ahead(variable, chain, now)
            return _next_ahead(variable, chain, now)
        if now.number % move.every == 0:
            total = 0.0
            for block, kernel in enumerate(move.kernels):
                states[block], accepted = kernel(posteriors[block], states[block], now.rng)
                total += accepted
                if isinstance(kernel, SupportJump) and kernel.hmc_info is not None:
                    add_path(kernel.hmc_info, prefix, now.stats)
            now.stats[move.statistic] = total / len(states)
    density = variable.write(states, now.point, now.rng)
    chain.fingerprint = variable.fingerprint(now.point)
    return density
