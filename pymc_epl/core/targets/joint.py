"""Any model with reference orders, seen as two flat vectors and three functions of them."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pymc_epl.core.orders.spaces import OrderSpace
from pymc_epl.core.targets.order_block import OrderBlock
from pymc_epl.core.types import Bools, Floats, Ints

Gradient = Callable[[Floats], tuple[float, Floats]]  # a log density, and its gradient


class JointState(NamedTuple):
    x: Floats  # all continuous variables, unconstrained
    orders: Ints
    log_density: float | None = None


class Joint(Protocol):
    blocks: list[OrderBlock]
    origin: Floats  # a neutral value of `x`
    linked: Bools  # the entries of `x` that are not independent of the orders
    discrete: Ints  # likewise the other discrete variables, at which the functions below are taken

    def log_density(self, x: Floats, orders: Ints) -> float: ...

    def allows_discrete(self, x: Floats, orders: Ints) -> bool:
        """Whether their priors do. If not, an index made from them may be out of range."""

    def gradient(self, x: Floats, orders: Ints) -> tuple[float, Floats]: ...

    def parameters(self, x: Floats, orders: Ints) -> Floats:
        """The logits and the values of `p_top` that the blocks point into."""


def with_values(vector: np.ndarray, entries: Ints, values: np.ndarray) -> np.ndarray:
    result = vector.copy()
    result[entries] = values
    return result


def conditional(joint: Joint, x: Floats, orders: Ints, coordinates: Ints) -> Gradient:
    """The density of some coordinates, with the others held."""

    def gradient(point: Floats) -> tuple[float, Floats]:
        value, grad = joint.gradient(with_values(x, coordinates, point), orders)
        return value, grad[coordinates]

    return gradient


def spaces_at(joint: Joint, state: JointState) -> list[OrderSpace]:
    parameters = joint.parameters(state.x, state.orders)
    return [block.space(parameters) for block in joint.blocks]


def extreme_orders(spaces: list[OrderSpace]) -> list[Ints]:
    return [np.concatenate([space.extremes()[end] for space in spaces]) for end in (0, -1)]


def with_density(joint: Joint, state: JointState) -> tuple[JointState, float]:
    """The state with its log density filled in, and that density."""
    density = state.log_density
    if density is None:
        density = joint.log_density(state.x, state.orders)
    return JointState(state.x, state.orders, density), density
