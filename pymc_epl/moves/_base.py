"""What every move is: settings, and a kernel for each kind of target that it can serve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from pymc_epl.core.targets.joint import Joint, JointState
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import Posterior, State

# A kernel returns the new state and the share of its proposals that it accepted, or NaN for none.
Kernel = Callable[[Posterior, State, np.random.Generator], tuple[State, float]]
JointKernel = Callable[[Joint, JointState, np.random.Generator], tuple[JointState, float]]
MixtureKernel = Callable[[Mixture, MixtureState, np.random.Generator], tuple[MixtureState, float]]


@dataclass(frozen=True)
class Move:
    every: int = field(default=1, kw_only=True)

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        if not isinstance(self.every, Integral) or self.every < 1:
            raise ValueError(
                f"every={self.every!r} is not a number of sweeps. Use a whole number from 1."
            )

    def _kernel(self, posterior: Posterior) -> Kernel:
        """The kernel for Gamma or Dirichlet supports with an order of their own."""
        raise NotImplementedError

    def _joint_kernel(self, joint: Joint, start: JointState) -> JointKernel | None:
        """The kernel for any other model, if the move has one."""
        return None

    def _component_kernel(self, posterior: Posterior) -> Kernel:
        """The kernel for a mixture's component, whose rankings change on every sweep."""
        return self._kernel(posterior)

    def _mixture_kernel(self, mixture: Mixture, start: MixtureState) -> MixtureKernel | None:
        """The kernel for a whole mixture, if the move has one."""
        return None


def checked_moves(moves: Sequence[Move] | Move | None) -> list[Move] | None:
    if moves is None:
        return None
    listed = list(moves) if isinstance(moves, Sequence) else [moves]
    if not listed or not all(isinstance(move, Move) for move in listed):
        raise TypeError(
            f"moves={moves!r} is not a list of moves. Give instances, such as "
            "[epl.moves.ModeJump(), epl.moves.OrderGibbs()], or epl.moves.PAPER."
        )
    return listed


class Adaptive:
    """A kernel that learns while the chain tunes, and whose search knows where mass lies."""

    tuning = True

    def adapt(self, target: Any, state: Any, sweep: int, rng: np.random.Generator) -> None:
        """Called before each sweep of tuning."""

    def freeze(self) -> None:
        self.tuning = False

    def expected_first_places(self) -> list[tuple[int, int, float]]:
        """Triples of a position among the target's orders, a place, and its estimated mass."""
        return []


def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis-Hastings test. A ratio of NaN is refused."""
    return log_ratio > -rng.standard_exponential()


def plain_gain(n_dimensions: int) -> float:
    """A gain in log density far beyond what two draws of one mode differ by.

    A tuning chain takes such a proposal untested. It is then in a local mode of no mass, perhaps
    one that the search missed, where the proposal's density is too small to let it out.
    """
    return 12.0 + 4.0 * n_dimensions**0.5


def some_of(items: list[Any], limit: int, rng: np.random.Generator) -> list[Any]:
    """At most `limit` at random. Bounding whole-model evaluations keeps a sweep linear in size."""
    if len(items) <= limit:
        return items
    return [items[index] for index in rng.choice(len(items), limit, replace=False)]
