"""Tensors that are affine in some coordinates, and the algebra under which they stay so.

Whatever would leave these forms raises `UnprovedError`. No form is ever guessed from values.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from pymc_epl.core.types import Floats, Ints

MOST_SCALES = 32
_MOST_NUMBERS = 50_000_000


class UnprovedError(Exception):
    """Its message says what stood in the way, for `EPLStep.kernels`."""


def check_size(n_numbers: float) -> None:
    if n_numbers > _MOST_NUMBERS:
        raise UnprovedError("the design would be too large")


@dataclass(frozen=True)
class Form:
    """Each entry of the tensor has a row of `matrix`, and a `constant` and an `order`.

    - "affine": ``matrix @ x + constant``, times the direction of its `order` unless that is -1.
    - "exponential": ``constant * exp(matrix @ x)``.
    - "first place": the value that its row holds for each place that `order` may fill first. A
      NaN `constant` marks an entry that depends on a later stage.
    """

    kind: Literal["affine", "exponential", "first place"]
    matrix: Any
    constant: Floats  # of the tensor's shape
    order: Ints  # likewise

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def positions(self) -> Ints:
        return np.arange(self.constant.size).reshape(self.shape)

    def take(self, positions: Ints) -> "Form":
        rows = np.ravel(positions)
        check_size(np.diff(self.matrix.indptr)[rows].sum() + len(rows))
        constant, order = self.constant.ravel()[positions], self.order.ravel()[positions]
        return Form(self.kind, self.matrix[rows], np.asarray(constant), np.asarray(order))

    def broadcast(self, shape: tuple[int, ...]) -> "Form":
        return self if shape == self.shape else self.take(np.broadcast_to(self.positions, shape))

    def rows_times(self, factors: Floats) -> Any:
        return sparse.csr_array(sparse.diags_array(np.ravel(factors).astype(float)) @ self.matrix)


Value = Form | np.ndarray


def unsigned(kind: Any, matrix: Any, constant: Any) -> Form:
    constant = np.asarray(constant, float)
    return Form(kind, sparse.csr_array(matrix), constant, np.full(constant.shape, -1))


def like(value: Value, model: Form) -> Form:
    """A constant in the form of `model`."""
    if isinstance(value, Form):
        if value.kind != model.kind:
            raise UnprovedError("an exponential is joined with something else")
        return value
    if model.kind == "first place":
        raise UnprovedError("the order enters the logits otherwise than as a sign")
    return unsigned(model.kind, (value.size, model.matrix.shape[1]), value)


def copied(values: Sequence[Value], copy: Callable[[list[Floats]], Any]) -> Form:
    """The result of an operation that only copies entries, found by running it on their labels."""
    model = next(value for value in values if isinstance(value, Form))
    forms = [like(value, model) for value in values]
    starts = np.cumsum([0, *(form.constant.size for form in forms)])
    labels = copy([np.asarray(at + own.positions) for at, own in zip(starts, forms, strict=False)])
    joined = Form(
        model.kind,
        sparse.vstack([form.matrix for form in forms], format="csr"),
        np.concatenate([form.constant.ravel() for form in forms]),
        np.concatenate([form.order.ravel() for form in forms]),
    )
    return joined.take(np.asarray(labels).astype(np.int64))


def is_zero(form: Form) -> np.ndarray:
    return (np.diff(form.matrix.indptr) == 0).reshape(form.shape) & (form.constant == 0)


def add(one: Value, other: Value) -> Form:
    model = one if isinstance(one, Form) else other
    assert isinstance(model, Form)
    if model.kind != "affine":
        raise UnprovedError("something is added to an exponential, or to the order")
    shape = np.broadcast_shapes(one.shape, other.shape)
    one, other = (like(each, model).broadcast(shape) for each in (one, other))
    if ((one.order != other.order) & ~is_zero(one) & ~is_zero(other)).any():
        raise UnprovedError("the order's direction turns only a part of the logits")
    order = np.where(is_zero(one), other.order, one.order)
    return Form(
        "affine", one.matrix + other.matrix, np.asarray(one.constant + other.constant), order
    )


def combined(form: Form, weights: Any, shape: tuple[int, ...]) -> Form:
    """A sparse matrix times the flattened tensor."""
    if form.kind != "affine" or (form.order >= 0).any():
        raise UnprovedError("something that is not affine is summed")
    check_size((weights @ np.diff(form.matrix.indptr)).sum())
    return unsigned(
        "affine", weights @ form.matrix, (weights @ form.constant.ravel()).reshape(shape)
    )


def summed(form: Form, axes: tuple[int, ...]) -> Form:
    kept = [1 if axis in axes else size for axis, size in enumerate(form.shape)]
    targets = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), form.shape).ravel()
    entries = np.ones(len(targets)), (targets, np.arange(len(targets)))
    weights = sparse.csr_array(entries, (math.prod(kept), len(targets)))
    return combined(form, weights, tuple(np.delete(kept, axes).astype(int)))


def cumulated(form: Form, axis: int) -> Form:
    check_size(form.constant.size * form.shape[axis])
    positions = np.moveaxis(form.positions, axis, -1)
    later, earlier = (positions[..., at].ravel() for at in np.tril_indices(form.shape[axis]))
    weights = sparse.csr_array((np.ones(len(later)), (later, earlier)), (positions.size,) * 2)
    return combined(form, weights, form.shape)


def exponential(form: Form) -> Form:
    if form.kind != "affine" or (form.order >= 0).any():
        raise UnprovedError("an exponential is taken of something that is not affine")
    return replace(form, kind="exponential", constant=np.asarray(np.exp(form.constant)))


def logarithm(form: Form) -> Form:
    if form.kind != "exponential" or not (np.isfinite(form.constant) & (form.constant > 0)).all():
        raise UnprovedError("a log is taken of something that is no exponential")
    return replace(form, kind="affine", constant=np.asarray(np.log(form.constant)))


def power(form: Value, exponent: Value) -> Form:
    if not isinstance(form, Form) or form.kind != "exponential" or isinstance(exponent, Form):
        raise UnprovedError("a random value is divided by, or raised to a power")
    form = form.broadcast(np.broadcast_shapes(form.shape, exponent.shape))
    matrix = form.rows_times(np.broadcast_to(exponent, form.shape))
    return unsigned("exponential", matrix, form.constant**exponent)


class Algebra:
    """Products, which need to know the coordinates.

    A *scale* is ``exp(rate * x[coordinate])``. A matrix has a block of columns for the coordinates
    alone, and then one for their products with each scale. `signs` are the directions of the
    places that an order may fill first.
    """

    def __init__(self, n_coordinates: int, signs: Ints) -> None:
        self.n_coordinates, self.signs = n_coordinates, signs
        self.width = n_coordinates * (1 + MOST_SCALES)
        self.scales: dict[tuple[int, float], int] = {}  # each one's block

    def coordinates(self, positions: Ints) -> Form:
        entries = np.ones(positions.size), positions.ravel(), np.arange(positions.size + 1)
        matrix = sparse.csr_array(entries, (positions.size, self.width))
        return unsigned("affine", matrix, np.zeros(positions.shape))

    def _blocks(self, form: Form) -> Ints:
        matrix = form.matrix.copy()
        matrix.eliminate_zeros()
        counts = np.diff(matrix.indptr)
        if (counts > 1).any() or (matrix.indices >= self.n_coordinates).any():
            raise UnprovedError("a scale is made of several random values")
        keys, kinds = np.unique(matrix.indices + 1j * matrix.data, return_inverse=True)
        for key in keys:
            self.scales.setdefault((int(key.real), float(key.imag)), len(self.scales) + 1)
        if len(self.scales) > MOST_SCALES:
            raise UnprovedError(f"there are more than {MOST_SCALES} scales")
        blocks = np.zeros(len(counts), np.int64)
        blocks[counts > 0] = np.array([self.scales[int(x.real), x.imag] for x in keys], int)[kinds]
        return blocks

    def _scaled(self, form: Form, scale: Form) -> Form:
        blocks, matrix = self._blocks(scale), form.rows_times(scale.constant)
        shifts = (self.n_coordinates * blocks).repeat(np.diff(matrix.indptr))
        if (matrix.indices[shifts > 0] >= self.n_coordinates).any():
            raise UnprovedError("an effect has two scales")
        if form.constant.ravel()[blocks > 0].any():
            raise UnprovedError("a scale multiplies something whose mean is not zero")
        matrix = sparse.csr_array(
            (matrix.data, matrix.indices + shifts, matrix.indptr), matrix.shape
        )
        return replace(form, matrix=matrix, constant=np.asarray(form.constant * scale.constant))

    def _signed(self, form: Form, sign: Form) -> Form:
        factors = sign.matrix.toarray() * self.signs
        is_sign = (factors == factors[:, :1]).all() and not np.isnan(sign.constant).any()
        if not is_sign or (form.order >= 0).any():
            raise UnprovedError("the order enters the logits otherwise than as a sign")
        return replace(self.multiply(form, factors[:, 0].reshape(form.shape)), order=sign.order)

    def multiply(self, one: Value, other: Value) -> Form:
        shape = np.broadcast_shapes(one.shape, other.shape)
        check_size(math.prod(shape))
        if not isinstance(one, Form) or (isinstance(other, Form) and other.kind == "affine"):
            one, other = other, one
        assert isinstance(one, Form)
        one = one.broadcast(shape)
        if not isinstance(other, Form):
            matrix = one.matrix
            if one.kind == "affine":
                matrix = one.rows_times(np.broadcast_to(other, shape))
            return replace(one, matrix=matrix, constant=np.asarray(one.constant * other))
        other, kinds = other.broadcast(shape), (one.kind, other.kind)
        if kinds == ("exponential", "exponential"):
            return unsigned(one.kind, one.matrix + other.matrix, one.constant * other.constant)
        if kinds == ("affine", "exponential"):
            return self._scaled(one, other)
        if kinds == ("affine", "first place"):
            return self._signed(one, other)
        raise UnprovedError("two random values are multiplied, and neither is a plain scale")

    def matmul(self, one: Value, other: Value) -> Form:
        def widened(value: Value, index: Any) -> Value:
            return value.take(value.positions[index]) if isinstance(value, Form) else value[index]

        if len(other.shape) == 1:
            return summed(self.multiply(one, other), (len(one.shape) - 1,))
        right = other if len(one.shape) == 1 else widened(other, np.s_[..., None, :, :])
        products = self.multiply(widened(one, np.s_[..., None]), right)
        return summed(products, (len(products.shape) - 2,))
