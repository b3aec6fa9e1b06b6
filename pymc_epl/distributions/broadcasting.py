"""Broadcasting over leading axes, also where a length of one is known only at run time.

PyTensor's own broadcasting goes by static shapes, and `dims` leave those open.
"""

import functools
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

_MISMATCH = CheckAndRaise(
    ValueError,
    "The orderings, the supports, `rho` and `available` differ in shape. On each leading axis "
    "they need the same length, or a length of one.",
)


def batch_shape(size: Any, *vectors: TensorVariable) -> tuple[Any, ...]:
    """A random variable's leading axes: its `size`, or else those of its vector parameters."""
    if size is not None and not rv_size_is_none(size):
        return tuple(size)
    shape = []
    for axis in range(-max(vector.ndim for vector in vectors), -1):
        own = [v for v in vectors if v.ndim >= -axis and not v.type.broadcastable[axis]]
        known = [v.type.shape[axis] for v in own if v.type.shape[axis] is not None]
        lengths = known[:1] or [vector.shape[axis] for vector in own] or [1]
        shape.append(functools.reduce(lambda a, b: pt.switch(pt.eq(a, 1), b, a), lengths))
    return tuple(shape)


def spread(vector: TensorVariable, batch: tuple[Any, ...]) -> TensorVariable:
    """The vector, repeated along each leading axis that may turn out to have a length of one."""
    for axis, length in zip(range(vector.ndim - 2, -1, -1), reversed(batch), strict=False):
        if vector.type.shape[axis] is None:
            own = vector.shape[axis]
            own = _MISMATCH(own, pt.eq(own, 1) | pt.eq(own, length))
            vector = vector[(slice(None),) * axis + (pt.minimum(pt.arange(length), own - 1),)]
    return vector


def summed_to(slope: TensorVariable, matrix: TensorVariable) -> TensorVariable:
    """A gradient with a row for each ranking, summed if the matrix has one row for all."""
    if matrix.type.broadcastable[0]:
        return slope.sum(axis=0, keepdims=True)
    if matrix.type.shape[0] is not None:
        return slope
    n_rows = matrix.shape[0]
    return slope.reshape((slope.shape[0] // pt.maximum(n_rows, 1), n_rows, slope.shape[1])).sum(0)
