"""The likelihoods in JAX. Imported only when a graph that holds one is compiled for it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pymc_epl.core.likelihood.unchecked import log_likelihoods
from pymc_epl.core.orders.algebra import is_constrained
from pymc_epl.core.types import Bools, Ints
from pymc_epl.core.validation import check_orderings
from pymc_epl.distributions.ops import MarginalLogLikelihood, RankingLogLikelihood
from pymc_epl.distributions.parameters import constant_value

_NOTHING = -1e30  # the logit of an item that was not shown: finite, so that gradients are too


def _stages(
    orderings: Ints, rho: Ints, available: Bools, tiers: Ints
) -> tuple[Ints, Bools, Bools] | None:
    """By row and stage: the item, whether it was shown, and whether its pick was reported.

    None unless each row is valid and a product of single picks, with what it omits picked last.
    """
    rho = np.broadcast_to(rho, orderings.shape)
    available = np.broadcast_to(available, orderings.shape)
    stages, lengths = np.arange(orderings.shape[1]), available.sum(axis=1, keepdims=True)
    try:
        check_orderings(orderings, available=available)
    except ValueError:
        return None
    is_shown = stages < lengths
    are_orders = (np.sort(rho) == stages).all() and is_constrained(rho[~is_shown[:, -1]]).all()
    if (tiers != stages).any() or not are_orders:
        return None
    is_bottom = np.diff(rho, append=len(stages)) < 0
    places = np.where(is_shown, rho - is_bottom * (len(stages) - lengths), stages)
    picks = np.take_along_axis(orderings, places, axis=1)
    is_reported, omitted = picks >= 0, available.copy()
    if (is_reported[:, 1:] > is_reported[:, :-1]).any():
        return None
    omitted[is_reported.nonzero()[0], picks[is_reported]] = False
    picks[is_shown & ~is_reported] = omitted.nonzero()[1]
    return np.maximum(picks, 0), is_shown, is_reported


def _by_stages(picks: Ints, is_shown: Bools, is_reported: Bools) -> Callable[..., Any]:
    def each(logits: Any) -> Any:
        own = jnp.where(is_shown, jnp.take_along_axis(logits, picks, axis=1), _NOTHING)
        left = jax.lax.associative_scan(jnp.logaddexp, own, reverse=True, axis=1)
        return jnp.where(is_reported, own - left, 0.0).sum(axis=1)

    def ranking(orderings: Any, logits: Any, *_: Any) -> Any:
        values, pullback = jax.vjp(each, jnp.broadcast_to(logits, picks.shape))
        return values, pullback(jnp.ones_like(values))[0]

    return ranking


def _by_kernels(known: list[Any]) -> Callable[..., Any]:
    """Sums over ties and unreported places are left to the compiled kernels, on the host."""
    unknown = [index for index, values in enumerate(known) if values is None or index == 1]

    def on_host(*given: Any) -> Any:
        arrays = dict(enumerate(known)) | dict(zip(unknown, given, strict=True))
        kinds = np.int64, np.float64, np.int64, bool, np.int64
        found = log_likelihoods(*(np.array(arrays[i], k, order="C") for i, k in enumerate(kinds)))
        return tuple(own.astype(arrays[1].dtype) for own in found)

    def ranking(*inputs: Any) -> Any:
        shape, logits = jnp.shape(inputs[0]), jnp.asarray(inputs[1])
        results = tuple(jax.ShapeDtypeStruct(own, logits.dtype) for own in (shape[:1], shape))
        given = [jax.lax.stop_gradient(jnp.asarray(inputs[index])) for index in unknown]
        values, slopes = jax.pure_callback(on_host, results, *given, vmap_method="sequential")
        # Zero, with the gradient that the kernels found.
        change = logits - jax.lax.stop_gradient(logits)
        return values + _first_order(slopes, change).sum(axis=1), slopes

    return ranking


@jax.custom_jvp
def _first_order(slopes: Any, change: Any) -> Any:
    return slopes * change


@_first_order.defjvp
def _first_order_slope(primals: Any, tangents: Any) -> Any:
    return primals[0] * primals[1], _final(primals[0] + primals[1]) * tangents[1]


@jax.custom_jvp
def _final(slopes: Any) -> Any:
    return slopes


@_final.defjvp
def _no_curvature(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError(
        "JAX has no second derivatives for rankings with ties or unreported places that are not "
        "picked last. Use PyTensor's default back end for a Hessian."
    )


@jax_funcify.register(RankingLogLikelihood)
def _ranking_to_jax(op: RankingLogLikelihood, node: Any, **_: Any) -> Callable[..., Any]:
    known = [constant_value(own) for own in node.inputs]
    design: list[Any] = [known[0], *known[2:]]
    stages = None if any(own is None for own in design) else _stages(*design)
    return _by_kernels(known) if stages is None else _by_stages(*stages)


def _safe_log(shares: Any) -> Any:
    return jnp.where(shares > 0, jnp.log(jnp.where(shares > 0, shares, 1.0)), _NOTHING)


def _marginal(orderings: Any, logits: Any, p_top: Any) -> Any:
    """The lattice, from intervals of one open place up to the whole."""
    n_items = orderings.shape[1]
    own = jnp.take_along_axis(jnp.broadcast_to(logits, orderings.shape), orderings, axis=1)
    sums, onward = own, -own.sum(axis=0)
    for size in range(2, n_items + 1):
        sums, chance = jnp.logaddexp(sums[:, :-1], own[:, size - 1 :]), p_top[n_items - size]
        top, bottom = _safe_log(chance) + onward[1:], _safe_log(1 - chance) + onward[:-1]
        onward = jnp.logaddexp(top, bottom) - sums.sum(axis=0)
    is_valid = (jnp.sort(orderings, axis=1) == jnp.arange(n_items)).all()
    return jnp.where(is_valid, own.sum() + onward[0], -jnp.inf)


@jax_funcify.register(MarginalLogLikelihood)
def _marginal_to_jax(op: MarginalLogLikelihood, **_: Any) -> Callable[..., Any]:
    def marginal(*inputs: Any) -> Any:
        value, slopes = jax.value_and_grad(_marginal, (1, 2))(*map(jnp.asarray, inputs))
        return value, *slopes

    return marginal
