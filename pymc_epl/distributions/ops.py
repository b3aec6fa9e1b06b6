"""The likelihood's compiled kernels as PyTensor operations with analytic gradients."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from pymc_epl import core
from pymc_epl._compat import DifferentiableOp
from pymc_epl.core.likelihood.rows import broadcast_log_likelihood
from pymc_epl.core.orders.marginal import marginal_log_likelihood

_STEP = 1e-5


def _is_used(cotangent: TensorVariable) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class RankingLogLikelihood(DifferentiableOp):
    """Each ordering's log probability, and its gradient in the logits.

    All inputs are matrices. All but the orderings may have a single row that serves every ranking.
    """

    __props__ = ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        n_rows, n_items = inputs[0].type.shape
        outputs = [pt.dvector(shape=(n_rows,)), pt.dmatrix(shape=(n_rows, n_items))]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[Any]) -> None:
        arrays = [np.require(array, requirements=["C", "W"]) for array in inputs]
        outputs[0][0], outputs[1][0] = broadcast_log_likelihood(*arrays)

    def output_shapes(self, shapes: list[Any]) -> list[Any]:
        return [shapes[0][:1], shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [True, True], [False, False], [False, False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        orderings, logits, rho, available = inputs
        terms = [cotangents[0][:, None] * outputs[1]] if _is_used(cotangents[0]) else []
        if _is_used(cotangents[1]):
            # Second derivatives are rarely asked for: central differences of the exact first.
            size = pt.maximum(pt.abs(cotangents[1]).max(axis=1, keepdims=True), 1e-300)
            shift = _STEP * cotangents[1] / size
            up, down = (self(orderings, logits + s * shift, rho, available)[1] for s in (1, -1))
            terms.append((up - down) * size / (2 * _STEP))
        slope = pt.add(*terms) if len(terms) > 1 else terms[0]
        if logits.type.broadcastable[0]:
            slope = slope.sum(axis=0, keepdims=True)
        nothing = DisconnectedType()
        return [nothing(), slope, nothing(), nothing()]


def _as_rows(array: TensorVariable, whole: TensorVariable) -> TensorVariable:
    """A matrix with a row for each of `whole`'s, or one for all where that is known to do."""
    if all(array.type.broadcastable[:-1]):
        return array.dimshuffle("x", array.ndim - 1)
    array = pt.atleast_Nd(array, n=whole.ndim)
    if array.type.broadcastable[:-1] != whole.type.broadcastable[:-1]:
        array = pt.broadcast_to(array, (*tuple(whole.shape)[:-1], array.shape[-1]))
    return array if array.ndim == 2 else array.reshape((-1, array.shape[-1]))


def _batched(*inputs: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    orderings = inputs[0]
    ndim = max(array.ndim for array in inputs)
    flags = [pt.atleast_Nd(array, n=ndim).type.broadcastable[:-1] for array in inputs]
    if orderings.ndim < ndim or flags[0] != tuple(map(all, zip(*flags, strict=True))):
        batch = pt.broadcast_shape(*(array[..., 0] for array in inputs))
        orderings = pt.broadcast_to(orderings, (*batch, orderings.shape[-1]))
    each, slope = RankingLogLikelihood()(
        *(_as_rows(a, orderings) for a in (orderings, *inputs[1:]))
    )
    if ndim == 2:
        return each, slope
    shape = tuple(orderings.shape)
    return each.reshape(shape[:-1]) if ndim > 1 else each[0], slope.reshape(shape)


def ranking_log_likelihood(
    orderings: TensorVariable,
    logits: TensorVariable,
    rho: TensorVariable,
    available: TensorVariable,
) -> TensorVariable:
    """The log probability of each ordering. All inputs broadcast over their leading axes."""
    whole = orderings.astype("int64")
    each, _ = _batched(whole, logits.astype("float64"), rho.astype("int64"), available)
    if orderings.dtype.startswith("float"):
        each = pt.switch(pt.eq(whole, orderings).all(axis=-1), each, -np.inf)
    return each.astype(logits.dtype)


@_vectorize_node.register(RankingLogLikelihood)
def _vectorize(op: RankingLogLikelihood, node: Apply, *inputs: TensorVariable) -> Any:
    return list(_batched(*inputs))


class MarginalLogLikelihood(DifferentiableOp):
    """A sample's log likelihood with the order summed out; its gradients in logits and `p_top`."""

    __props__ = ()
    gufunc_signature = "(n,k),(m,k),(t)->(),(m,k),(t)"

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), inputs[1].type(), inputs[2].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[Any]) -> None:
        arrays = [np.require(array, requirements=["C", "W"]) for array in inputs]
        for output, value in zip(outputs, marginal_log_likelihood(*arrays), strict=True):
            output[0] = value

    def output_shapes(self, shapes: list[Any]) -> list[Any]:
        return [(), shapes[1], shapes[2]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * 3, [True] * 3, [True] * 3]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if any(map(_is_used, cotangents[1:])):
            slopes = [grad_not_implemented(self, index, inputs[index]) for index in (1, 2)]
        else:
            slopes = [cotangents[0] * outputs[1], cotangents[0] * outputs[2]]
        return [DisconnectedType()(), *slopes]


@functools.cache
def _source_digest() -> str:
    """PyTensor's cache holds a copy of our kernels' machine code, so their source is its key."""
    files = [Path(__file__), *sorted(Path(core.__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


# Copies give every call one memory layout, so the kernels are compiled only once.
@register_funcify_and_cache_key(RankingLogLikelihood)
def _ranking_to_numba(op: RankingLogLikelihood, **_: Any) -> tuple[Callable[..., Any], str]:
    @numba.njit
    def ranking(orderings: Any, logits: Any, rho: Any, available: Any) -> Any:
        return broadcast_log_likelihood(
            orderings.copy(), logits.copy(), rho.copy(), available.copy()
        )

    return ranking, f"ranking{_source_digest()}"


@register_funcify_and_cache_key(MarginalLogLikelihood)
def _marginal_to_numba(op: MarginalLogLikelihood, **_: Any) -> tuple[Callable[..., Any], str]:
    @numba.njit
    def marginal(orderings: Any, logits: Any, p_top: Any) -> Any:
        return marginal_log_likelihood(orderings.copy(), logits.copy(), p_top.copy())

    return marginal, f"marginal{_source_digest()}"
