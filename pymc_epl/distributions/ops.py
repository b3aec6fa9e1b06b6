"""The likelihood's compiled kernels as PyTensor operations with analytic gradients."""

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from pymc_epl._compat import DifferentiableOp
from pymc_epl.core.caching import source_digest
from pymc_epl.core.compiling import kernel
from pymc_epl.core.dense import Dense
from pymc_epl.core.likelihood.unchecked import add_tiered_part, complete_part, log_likelihoods
from pymc_epl.core.linking import called_by_name
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.marginal import marginal_log_likelihood
from pymc_epl.core.validation import check_orderings
from pymc_epl.distributions.broadcasting import batch_shape, spread, summed_to
from pymc_epl.distributions.parameters import constant_value

_STEP = 1e-5
_MANY_ROWS = 100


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
        outputs[0][0], outputs[1][0] = log_likelihoods(*arrays)

    def output_shapes(self, shapes: list[Any]) -> list[Any]:
        return [shapes[0][:1], shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [True, True], *[[False, False]] * 3]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        orderings, logits, *others = inputs
        terms = [cotangents[0][:, None] * outputs[1]] if _is_used(cotangents[0]) else []
        if _is_used(cotangents[1]):
            # Second derivatives are rarely asked for: central differences of the exact first.
            size = pt.maximum(pt.abs(cotangents[1]).max(axis=1, keepdims=True), 1e-300)
            shift = _STEP * cotangents[1] / size
            each_own = spread(logits, (orderings.shape[0],))
            up, down = (self(orderings, each_own + s * shift, *others)[1] for s in (1, -1))
            terms.append((up - down) * size / (2 * _STEP))
        slope = pt.add(*terms) if len(terms) > 1 else terms[0]
        nothing = DisconnectedType()
        return [nothing(), summed_to(slope, logits), nothing(), nothing(), nothing()]


def _is_shared(array: TensorVariable) -> bool:
    return all(array.type.broadcastable[:-1])


def _batched(*inputs: TensorVariable) -> list[TensorVariable]:
    op, (orderings, *others) = RankingLogLikelihood(), inputs
    if orderings.ndim == 2 == max(array.ndim for array in inputs) and not _is_shared(orderings):
        return op(orderings, *map(pt.atleast_2d, others))
    batch = batch_shape(None, *inputs)

    def as_rows(array: TensorVariable) -> TensorVariable:
        whole = pt.broadcast_to(spread(array, batch), (*batch, array.shape[-1]))
        return whole.reshape((-1, array.shape[-1]))

    each, slope = op(
        as_rows(orderings),
        *(own.dimshuffle("x", own.ndim - 1) if _is_shared(own) else as_rows(own) for own in others),
    )
    return [each.reshape(batch) if batch else each[0], slope.reshape((*batch, slope.shape[-1]))]


def _distinct(orderings: Any, available: Any, tiers: Any) -> tuple[Any, Any] | None:
    """Some rows that stand for all, sorted so that they share work, and each row's among them."""
    if orderings.ndim != 2 or orderings.dtype.kind != "i" or len(orderings) < _MANY_ROWS:
        return None
    # What all rows share tells none of them apart.
    shown = (
        np.ones(orderings.shape[1], bool) if _is_shared(available) else constant_value(available)
    )
    ties = np.arange(orderings.shape[1]) if _is_shared(tiers) else constant_value(tiers)
    if shown is None or ties is None:
        return None
    try:
        data = Dense.of(check_orderings(orderings, available=shown), shown, ties)
    except ValueError:
        return None
    rows, firsts, kinds = Observations.distinct(data)
    return None if rows.is_complete and len(firsts) > len(kinds) / 2 else (firsts, kinds)


def ranking_log_likelihood(
    orderings: TensorVariable,
    logits: TensorVariable,
    rho: TensorVariable,
    available: TensorVariable,
    tiers: TensorVariable | None,
) -> TensorVariable:
    """The log probability of each ordering. All inputs broadcast over their leading axes."""
    whole, known = orderings.astype("int64"), constant_value(orderings)
    tiers = pt.arange(whole.shape[-1]) if tiers is None else tiers
    inputs = [whole, logits.astype("float64"), rho.astype("int64"), available, tiers]
    kinds = None
    if known is not None and _is_shared(logits) and _is_shared(rho):
        kinds = _distinct(known, available, tiers) if max(a.ndim for a in inputs) == 2 else None
    if kinds is None:
        each = _batched(*inputs)[0]
    else:
        each = _batched(*(own if _is_shared(own) else own[kinds[0]] for own in inputs))[0]
        each = each[kinds[1]]
    if orderings.dtype.startswith("float"):
        each = pt.switch(pt.eq(whole, orderings).all(axis=-1), each, -np.inf)
    return each.astype(logits.dtype)


@_vectorize_node.register(RankingLogLikelihood)
def _vectorize(op: RankingLogLikelihood, node: Apply, *inputs: TensorVariable) -> Any:
    return _batched(*inputs)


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


@kernel
def _ranking(orderings: Any, logits: Any, rho: Any, available: Any, tiers: Any) -> Any:
    rows, given, slopes, each = complete_part(orderings, logits, rho, available, tiers)
    if len(rows.tiers):
        # Through Python, so that only rankings with ties or gaps wait for these kernels to compile.
        with numba.objmode():
            add_tiered_part(rows, given, slopes, each)
    return each, slopes.table


def _for_node(own: Any, node: Apply) -> tuple[Any, str]:
    """A kernel that takes copies of the node's inputs, and a key for PyTensor's cache."""
    arrays = [
        numba.types.Array(numba.from_dtype(x.type.numpy_dtype), x.ndim, "C") for x in node.inputs
    ]
    return called_by_name(own, arrays), f"{own.__name__}{source_digest(Path(__file__))}"


# Copies give every call one memory layout, so the kernels are compiled only once.
@register_funcify_and_cache_key(RankingLogLikelihood)
def _ranking_to_numba(op: Any, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    call, key = _for_node(_ranking, node)

    @numba_njit
    def ranking(orderings: Any, logits: Any, rho: Any, available: Any, tiers: Any) -> Any:
        return call((orderings.copy(), logits.copy(), rho.copy(), available.copy(), tiers.copy()))

    return ranking, key


@register_funcify_and_cache_key(MarginalLogLikelihood)
def _marginal_to_numba(op: Any, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    call, key = _for_node(marginal_log_likelihood, node)

    @numba_njit
    def marginal(orderings: Any, logits: Any, p_top: Any) -> Any:
        return call((orderings.copy(), logits.copy(), p_top.copy()))

    return marginal, key


@node_rewriter([RankingLogLikelihood, MarginalLogLikelihood, Blockwise])
def _load_jax(fgraph: Any, node: Apply) -> None:
    """It changes nothing. PyTensor has no other hook that runs only when JAX is asked for."""
    if isinstance(
        getattr(node.op, "core_op", node.op), RankingLogLikelihood | MarginalLogLikelihood
    ):
        importlib.import_module("pymc_epl.distributions.in_jax")


optdb.register("pymc_epl_load_jax", in2out(_load_jax), "jax", position=100)
