"""Checks and conversions of what users pass to the distributions."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Cast
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from pymc_epl._compat import UNCOMPILED
from pymc_epl.core.orders.algebra import is_permutation


def known_value(value: Any) -> Any:
    """The present value of an array, of `pm.Data` or of a function of them; None if random."""
    if not isinstance(value, Variable):
        return value
    if isinstance(value, Constant):
        return value.data
    for ancestor in ancestors([value]):
        is_input = ancestor.owner is None and not isinstance(ancestor, Constant)
        if is_input and (
            isinstance(ancestor.type, RandomType) or not hasattr(ancestor, "get_value")
        ):
            return None
    return pytensor.function([], value, mode=UNCOMPILED)()


def before_cast(value: Any) -> Any:
    """PyMC truncates observed data to integers, and a check has to see what it was given."""
    op = getattr(getattr(value, "owner", None), "op", None)
    is_cast = isinstance(getattr(op, "scalar_op", None), Cast)
    return before_cast(value.owner.inputs[0]) if is_cast else value


def known_shape(tensor: TensorVariable) -> tuple[int | None, ...]:
    if None not in tensor.type.shape:
        return tensor.type.shape
    lengths = map(known_value, constant_fold(tuple(tensor.shape), raise_not_constant=False))
    return tuple(None if length is None else int(length) for length in lengths)


def constant_value(value: Variable) -> Any:
    """The value of an expression that nothing can change, not even `pm.set_data`; else None."""
    inputs = (own for own in ancestors([value]) if own.owner is None)
    return known_value(value) if all(isinstance(own, Constant) for own in inputs) else None


def check_last_axis(shape: Any, n_items: int | None, dimension: str) -> None:
    """PyMC ignores the last entry of `shape` or `dims`, so a wrong one would pass unseen."""
    if isinstance(shape, int):
        shape = (shape,)
    if n_items is None or not isinstance(shape, tuple | list) or not shape:
        return
    length = known_value(shape[-1])
    if length is not None and length != n_items:
        raise ValueError(
            f"The last of `dims` or `shape` has length {length}, but there are {n_items} items. "
            f'End `dims` with "{dimension}", of length {n_items}.'
        )


def first_bad(name: str, values: np.ndarray, is_bad: np.ndarray) -> str:
    """For example "p[2] is -1.0"."""
    index = tuple(int(axis) for axis in np.argwhere(is_bad)[0])
    where = f"[{', '.join(map(str, index))}]" if index else ""
    return f"{name}{where} is {values[index].tolist()}"


def as_floats(given: Any) -> TensorVariable:
    tensor = pt.as_tensor_variable(np.asarray(given) if isinstance(given, float) else given)
    return tensor.astype(pytensor.config.floatX)


def as_logits(p: Any, logit_p: Any) -> TensorVariable:
    if (p is None) == (logit_p is None):
        raise ValueError("Give exactly one of `p` (positive supports) and `logit_p` (their logs).")
    name, given = ("p", p) if logit_p is None else ("logit_p", logit_p)
    tensor = as_floats(given)
    if tensor.ndim == 0 or tensor.type.shape[-1] in (0, 1):
        raise ValueError(
            f"`{name}` has shape {tensor.type.shape}, but a ranking needs at least 2 items. "
            'Give it one entry per item on its last axis, for example with dims="item".'
        )
    if (values := known_value(tensor)) is not None:
        is_bad = ~np.isfinite(values) | ((values <= 0) & (name == "p"))
        if is_bad.any():
            raise ValueError(
                f"{first_bad(name, values, is_bad)}. Supports must be positive and finite; "
                "use `available` for items that a ranker could not pick."
            )
    return pt.log(tensor) if name == "p" else tensor


def check_order(values: Any) -> None:
    """Refuse a fixed `rho` that is not made of permutations."""
    order = np.asarray(values)
    if order.ndim == 0:
        raise ValueError(f"rho is {order}. It needs the place filled at each stage: [0, 1, 2].")
    is_bad = ~is_permutation(order)
    if is_bad.any():
        is_one_based = is_permutation(order - 1).all()
        remedy = "It looks 1-based: subtract 1." if is_one_based else "List each place once."
        raise ValueError(
            f"{first_bad('rho', order, is_bad)}, not an order of the places "
            f"0 to {order.shape[-1] - 1}. {remedy}"
        )


def as_p_top(p_top: Any, n_stages: int | TensorVariable) -> TensorVariable:
    """`p_top` with the K-1 stages on its last axis."""
    tensor = as_floats(p_top)
    values = known_value(tensor)
    if values is not None and (is_bad := ~((values >= 0) & (values <= 1))).any():
        raise ValueError(f"{first_bad('p_top', values, is_bad)}. Use a probability, 0 to 1.")
    tensor = pt.atleast_1d(tensor)
    length = known_shape(tensor)[-1]
    if length == 1:
        tensor = pt.specify_broadcastable(tensor, tensor.ndim - 1)
    elif length is not None and isinstance(n_stages, int) and length != n_stages:
        raise ValueError(
            f"The last axis of `p_top` has length {length}, but {n_stages + 1} items make "
            f"{n_stages} choices. Give a scalar or one value per choice; for one value per group, "
            "use p_top[:, None]."
        )
    return pt.broadcast_to(tensor, (*tuple(tensor.shape)[:-1], n_stages))
