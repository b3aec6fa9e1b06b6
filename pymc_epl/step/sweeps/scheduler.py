"""Giving each move a kernel for each of its targets, and a statistic to report to."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from pymc_epl.moves import AugmentedGibbs, OrderGibbs
from pymc_epl.moves._base import Move
from pymc_epl.moves._mixture_gibbs import can_update_together
from pymc_epl.step.graph.compiled import CompiledModel
from pymc_epl.step.graph.conjugate import ConjugateVariable
from pymc_epl.step.graph.queries import Point
from pymc_epl.step.sweeps.defaults import default_moves, mixture_moves
from pymc_epl.step.sweeps.mixtures import MixtureSweep
from pymc_epl.step.sweeps.state import MixtureChain, Scheduled, VariableChain

_Moves = Sequence[Move] | None  # None stands for the default ones


class Scheduler:
    """Searches start at `point`."""

    def __init__(self, point: Point, *, names_supports: bool, is_pooled: bool) -> None:
        self.point, self.is_pooled = point, is_pooled
        self.names_supports = names_supports
        self.statistics: list[str] = []

    def _statistic(self, move: Move, suffix: str = "") -> str:
        name = base = f"accept_{move._name}{suffix}"
        while name in self.statistics:
            name = f"{base}_{sum(known.startswith(base) for known in self.statistics) + 1}"
        self.statistics.append(name)
        return name

    def _scheduled(self, move: Move, kernels: Iterable[Any], suffix: str = "") -> Scheduled:
        return Scheduled(self._statistic(move, suffix), move.every, list(kernels))

    def for_conjugate(self, variable: ConjugateVariable, moves: _Moves) -> VariableChain:
        if moves is None:
            moves = default_moves(variable.posteriors, priors_vary=bool(variable.hyperparameters))
        suffix = f"_{variable.supports.name}" if self.names_supports else ""
        return VariableChain(
            [
                self._scheduled(move, map(move._kernel, variable.posteriors), suffix)
                for move in moves
            ]
        )

    def for_mixture(self, sweep: MixtureSweep, moves: _Moves) -> MixtureChain:
        mixture, start = sweep.read(self.point, check=False)
        whole_moves, component_moves = mixture_moves(mixture) if moves is None else (moves, moves)
        chain = MixtureChain([], [])
        for move in whole_moves:
            if (kernel := move._mixture_kernel(mixture, start)) is not None:
                chain.whole_moves.append(self._scheduled(move, [kernel], "_joint"))
        if moves is None and can_update_together(mixture):
            gibbs = AugmentedGibbs(), OrderGibbs()
            chain.together = self._statistic(gibbs[0]), self._statistic(gibbs[1])
            component_moves = [move for move in component_moves if move not in gibbs]
        for move in component_moves:
            kernels = map(move._component_kernel, mixture.components)
            chain.component_moves.append(self._scheduled(move, kernels))
        return chain

    def for_joint(
        self, joint: CompiledModel, moves: Sequence[Move], *, has_conjugate: bool
    ) -> list[Scheduled]:
        start = joint.read(self.point)
        scheduled = []
        for move in moves:
            joint.function("parameters")
            kernel = move._joint_kernel(joint, start)
            if kernel is not None:
                scheduled.append(self._scheduled(move, [kernel], "_joint" if has_conjugate else ""))
            elif self.is_pooled and not has_conjugate:
                # Such a call ran on `build_model` when its default was Dirichlet, so it still must.
                name = type(move).__name__
                warnings.warn(f'{name} needs supports="dirichlet", and is left out.', stacklevel=2)
            elif joint.moved and not has_conjugate:
                raise ValueError(
                    f"{type(move).__name__} needs Gamma or Dirichlet supports that have an order "
                    "of their own and feed nothing else, and this model has none. Leave `moves` "
                    "out, or choose among ModeJump, OrderGibbs and Swap."
                )
        return scheduled
