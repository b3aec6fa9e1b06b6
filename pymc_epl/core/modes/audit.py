"""A second opinion on where a posterior's modes are, to check a chain against.

It takes nothing from the searches that the moves rely on: it has its own starts, its own climb,
and learns from the chain's draws which coordinates a joint mode misplaces.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_epl._moved import keep_old_names
from pymc_epl.core.modes.independence import Marginal
from pymc_epl.core.modes.laplace import OrderFit, curvature, distinct_modes, log_volume, maximise
from pymc_epl.core.modes.likelihood import (
    allowed_mirror,
    centred,
    closest,
    improved_order,
)
from pymc_epl.core.modes.supports import SupportProblem, log_supports
from pymc_epl.core.targets.joint import Joint, JointState, conditional, extreme_orders, spaces_at
from pymc_epl.core.targets.posterior import Posterior, PosteriorState
from pymc_epl.core.types import Floats, Ints

_ALTERNATIONS = 6
_FEW_BLOCKS = 4
_MOST_HOLDS = 30  # rounds; a centred hierarchy's sds collapse one after another
_MOST_RIVALS = 3  # for each of few blocks, or for all of many
_LARGEST_VOLUME = 64  # coordinates; beyond it, modes are taken to have the same volume


class AuditMode(NamedTuple):
    """A mode: for each block its first place and its centred logits."""

    firsts: list[int]
    logits: list[Floats]
    log_mass: float


def _climb(
    problem: SupportProblem, rho: Ints, start: Floats, known: dict[bytes, OrderFit]
) -> OrderFit:
    """`known` holds the fits so far of orders that have one mode."""
    best = None
    for _ in range(_ALTERNATIONS):
        if best is not None and np.array_equal(rho, best.rho):
            break
        fit = known.get(rho.tobytes()) or problem.fit(rho, start)
        if problem.posterior.rows.has_one_mode(rho):
            known[rho.tobytes()] = fit
        if best is not None and fit.log_joint <= best.log_joint:
            break
        best, rho, start = fit, problem.best_order(fit), fit.mode
    assert best is not None
    return best


class SupportAudit:
    """The modes of one set of supports and their order, best first."""

    def __init__(self, posterior: Posterior) -> None:
        rng, self._known = np.random.default_rng(1), dict[bytes, OrderFit]()
        problem, space = SupportProblem(posterior, rng), posterior.space
        level, ends = np.zeros(space.n_items - 1), space.extremes()

        def climb_from(start: Floats, rho: Ints) -> OrderFit:
            return _climb(problem, problem.best_order_at(start, rho), start, self._known)

        fits = [_climb(problem, rho, level, self._known) for rho in ends]
        scattered = rng.normal(0.0, 1.5, (1 + problem.budget // 8, len(level)))
        fits += [climb_from(start, space.draw_prior(rng)) for start in scattered]
        for fit in distinct_modes(fits)[:2]:
            fits.append(climb_from(-fit.mode, ends[-1 if fit.rho[0] == ends[0][0] else 0]))
        for fit in distinct_modes(fits)[:2]:
            if not posterior.rows.has_one_mode(fit.rho):
                scattered = rng.normal(0.0, 1.5, (1 + problem.budget // 8, len(level)))
                fits += [problem.fit(fit.rho, start) for start in scattered]
        self.posterior, self.fits = posterior, distinct_modes(fits)

    def modes(self, chain: PosteriorState | None = None) -> list[AuditMode]:
        """With the mode that the chain is on, which may be one that no other start reaches."""
        posterior, fits, modes = self.posterior, list(self.fits), []
        if chain is not None:
            problem = SupportProblem(posterior, np.random.default_rng(2))
            start = chain.log_p[:-1] - chain.log_p[-1]
            fits.append(_climb(problem, chain.rho, start, dict(self._known)))
        for fit in distinct_modes(fits):
            state, log_mass = PosteriorState(log_supports(fit.mode), fit.rho), fit.log_evidence
            if posterior.can_sum:
                log_mass += posterior.log_marginal(state) - fit.log_joint
            modes.append(AuditMode([int(fit.rho[0])], [centred(state.log_p)], log_mass))
        return modes


class JointClimber:
    def __init__(self, joint: Joint, draws: Sequence[JointState]) -> None:
        self.joint, self.rng = joint, np.random.default_rng(3)
        xs, orders = np.array([s.x for s in draws]), np.array([s.orders for s in draws])
        usual = np.argmax([(orders == own).sum() for own in orders[::-1]])
        self.start = start = JointState(xs[-1 - usual].copy(), orders[-1 - usual])
        self.free = np.flatnonzero(joint.linked)
        # A coordinate whose joint mode lies beyond all draws is held among them, the worst first.
        for _ in range(_MOST_HOLDS if len(draws) >= 10 and len(self.free) else 0):
            mode, seen = self.maximised(start, 60).x[self.free], xs[:, self.free]
            beyond = np.maximum(mode - seen.max(axis=0), seen.min(axis=0) - mode)
            beyond /= seen.std(axis=0) + 1e-3
            held = beyond > max(1.0, beyond.max() / 2)
            if not held.any() or held.all():
                break
            start.x[self.free[held]] = np.median(seen[:, held], axis=0)
            self.free = self.free[~held]
        self.marginal = Marginal.of(joint, start, self.free, list(range(len(joint.blocks))))

    def maximised(self, state: JointState, iterations: int = 100) -> JointState:
        x = state.x.copy()
        if len(self.free):
            gradient = conditional(self.joint, state.x, state.orders, self.free)
            x[self.free] = maximise(gradient, x[self.free], iterations=iterations)[0]
        return JointState(x, state.orders, self.joint.log_density(x, state.orders))

    def best_orders(self, state: JointState, sign: float = 1.0) -> Ints:
        parameters, orders = self.joint.parameters(state.x, state.orders), state.orders.copy()
        for block in self.joint.blocks:
            space, rho = block.space(parameters), orders[block.span]
            rho, logits = allowed_mirror(space, rho) if sign < 0 else rho, block.logits(parameters)
            orders[block.span] = improved_order(block.rows, space, sign * logits, rho, self.rng)
        return orders

    def other_sides(self, state: JointState) -> list[Ints]:
        """Orders from which to look for the mirrors of this state."""
        joint, starts = self.joint, [self.best_orders(state, -1.0)]
        if len(joint.blocks) <= _FEW_BLOCKS or any(block.entangled for block in joint.blocks):
            spaces = spaces_at(joint, state)
            own = zip(spaces, joint.blocks, strict=True)
            mirrors = [allowed_mirror(space, state.orders[block.span]) for space, block in own]
            starts += [np.concatenate(mirrors), *extreme_orders(spaces)]
        return starts

    def climb(self, state: JointState) -> JointState:
        state = self.maximised(state)
        for _ in range(2):
            orders = self.best_orders(state)
            if not self.joint.log_density(state.x, orders) > (state.log_density or 0.0) + 0.5:
                break
            state = self.maximised(JointState(state.x, orders))
        return state

    def mode(self, state: JointState) -> AuditMode:
        log_mass = self.marginal.log_density(self.joint, state)
        if 0 < len(self.free) <= _LARGEST_VOLUME and math.isfinite(log_mass):
            gradient = conditional(self.joint, state.x, state.orders, self.free)
            log_mass += log_volume(curvature(gradient, state.x[self.free], 1e-3))
        parameters, blocks = self.joint.parameters(state.x, state.orders), self.joint.blocks
        firsts = [int(state.orders[block.span.start]) for block in blocks]
        return AuditMode(firsts, [centred(block.logits(parameters)) for block in blocks], log_mass)


def _rivals(
    joint: Joint, draws: Sequence[JointState], by_block: dict[int, list[OrderFit]]
) -> list[tuple[int, OrderFit]]:
    """The likelihood's modes that are worth a climb of the whole model, each with its block."""
    if len(joint.blocks) <= _FEW_BLOCKS:
        most = _MOST_RIVALS * (2 if len(joint.blocks) == 1 else 1)
        return [(index, fit) for index, fits in by_block.items() for fit in fits[:most]]
    leads = []
    for index, fits in by_block.items():
        seen = {state.orders[joint.blocks[index].span.start] for state in draws}
        level = max((fit.log_evidence for fit in fits if fit.rho[0] in seen), default=-math.inf)
        unseen = [fit for fit in fits if fit.rho[0] not in seen or fit.log_evidence > level]
        leads += [(level - fit.log_evidence, index, fit) for fit in unseen[:1]]
    return [(index, fit) for _, index, fit in sorted(leads)[:_MOST_RIVALS]]


def joint_modes(
    climber: JointClimber, draws: Sequence[JointState], by_block: dict[int, list[OrderFit]]
) -> list[AuditMode]:
    """The chain's own mode, its mirror, and those near the modes of each block's likelihood."""
    joint, own = climber.joint, climber.climb(climber.start)
    tried = {own.orders.tobytes()}
    found = [own]
    for orders in climber.other_sides(own):
        if orders.tobytes() not in tried:
            tried.add(orders.tobytes())
            found.append(climber.climb(JointState(own.x, orders)))
    for index, fit in _rivals(joint, draws, by_block):
        block = joint.blocks[index]
        start = JointState(own.x, block.replaced(own.orders, fit.rho))
        if start.orders.tobytes() not in tried or not block.rows.has_one_mode(fit.rho):
            x = closest(joint, start, climber.free, block, log_supports(fit.mode))
            found.append(climber.climb(JointState(x, start.orders)))

    def is_known(state: JointState, other: JointState) -> bool:
        gap = abs((state.log_density or 0.0) - (other.log_density or 0.0))
        is_near = gap < 0.1 and np.allclose(state.x, other.x, atol=0.2)
        return is_near and np.array_equal(state.orders, other.orders)

    kept = [s for i, s in enumerate(found) if not any(is_known(s, other) for other in found[:i])]
    return [mode for mode in map(climber.mode, kept) if math.isfinite(mode.log_mass)]


keep_old_names(__name__)
