"""The Extended Plackett-Luce distribution of one ordering."""

import warnings
from typing import Any, NamedTuple, cast

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.logprob.abstract import _logprob
from pymc.model import modelcontext
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_epl._compat import draw_uniform
from pymc_epl.core.dense import Dense
from pymc_epl.core.orders.limits import check_fixed, check_supported
from pymc_epl.core.validation import check_available, check_orderings
from pymc_epl.data import Rankings
from pymc_epl.distributions.broadcasting import batch_shape, spread
from pymc_epl.distributions.davidson_luce import (
    DavidsonLuce,
    DavidsonLuceRV,
    checked_slots,
    slot_parameters,
)
from pymc_epl.distributions.dependence import depends_on
from pymc_epl.distributions.draws import as_tie, check_forward, needs_slots, observed_on_slots
from pymc_epl.distributions.minibatch import all_rows, observed_in_batches, unscaled
from pymc_epl.distributions.observed import register_design, register_rankers
from pymc_epl.distributions.ops import ranking_log_likelihood
from pymc_epl.distributions.parameters import (
    as_logits,
    before_cast,
    check_last_axis,
    check_order,
    known_shape,
    known_value,
)
from pymc_epl.distributions.reference_order import ReferenceOrderRV, space_of

_NO_TIES, _NO_WEIGHTS = pt.constant(np.empty(0, dtype=np.int64)), pt.constant(np.float64(1))


class Parameters(NamedTuple):
    logits: TensorVariable
    rho: TensorVariable
    available: TensorVariable
    tiers: TensorVariable = _NO_TIES  # as in `Dense`
    weights: TensorVariable = _NO_WEIGHTS


def parameters_of(rv: TensorVariable) -> Parameters:
    return Parameters(*rv.owner.op.dist_params(rv.owner))


def ordering_by_keys(
    keys: TensorVariable, rho: TensorVariable, available: TensorVariable
) -> TensorVariable:
    """The ordering made by picking the available items by falling `keys`, of the full shape."""
    stages = pt.arange(keys.shape[-1])
    n_shown = available.sum(axis=-1, keepdims=True)
    is_top = pt.concatenate([rho[..., :-1] < rho[..., 1:], pt.ones_like(rho[..., :1], "bool")], -1)
    places = pt.switch(is_top, rho, rho - (keys.shape[-1] - n_shown))
    places = pt.broadcast_to(pt.switch(stages < n_shown, places, stages), keys.shape)
    picks = pt.switch(available, -keys, np.inf).argsort(axis=-1)
    ordering = pt.take_along_axis(picks, places.argsort(axis=-1), axis=-1)
    return pt.specify_shape(pt.switch(stages < n_shown, ordering, -1), keys.type.shape)


def gumbel_keys(logits: TensorVariable, uniforms: TensorVariable) -> TensorVariable:
    """Sorting logits plus Gumbel noise is picking without replacement."""
    return pt.specify_shape(logits - pt.log(-pt.log(uniforms)), uniforms.type.shape)


class EPLRV(SymbolicRandomVariable):
    name = "EPL"
    extended_signature = "[rng],[size],(k),(k),(k)->[rng],(k)"
    _print_name = ("EPL", "\\operatorname{EPL}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        batch = batch_shape(size, *parameters[:3])
        logits, rho, available = (spread(own, batch) for own in parameters[:3])
        next_rng, uniforms = draw_uniform(rng, (*batch, logits.shape[-1]))
        ordering = ordering_by_keys(gumbel_keys(logits, uniforms), rho, available)
        inputs = [rng, size, *parameters]
        kind = EPLRV if len(parameters) == 3 else DesignedEPLRV
        return kind(inputs=inputs, outputs=[next_rng, ordering])(*inputs)


class DesignedEPLRV(EPLRV):
    """With ties or weights, which bear on the density and not on draws."""

    extended_signature = "[rng],[size],(k),(k),(k),(t),()->[rng],(k)"


def _check_shapes(parameters: dict[str, TensorVariable], shape: Any) -> None:
    shapes = {name: known_shape(tensor) for name, tensor in parameters.items()}
    n_items = shapes["the supports"][-1]
    for name, own in shapes.items():
        if not own or (None not in (own[-1], n_items) and own[-1] != n_items):
            raise ValueError(
                f"The shape of {name} is {own}, but the supports have {n_items} items. "
                f"Give it {n_items} entries on its last axis."
            )
    check_last_axis(shape, n_items, "place")
    if isinstance(shape, tuple | list):
        lengths = map(known_value, shape)
        shapes["the orderings"] = tuple(None if n is None else int(n) for n in lengths)
    try:
        whole = np.broadcast_shapes(*(tuple(n or 1 for n in own[:-1]) for own in shapes.values()))
    except ValueError:
        whole = None
    given = shapes.get("the orderings", (None,))[:-1]
    if whole is None or ("the orderings" in shapes and None not in given and whole != given):
        listed = ", ".join(f"{name} {own}" for name, own in shapes.items())
        raise ValueError(
            f"These shapes do not broadcast to the orderings: {listed}. Give each parameter one "
            "row for all rankings, or one for each, for example p[group]."
        )


def _checked_observations(values: Any, given: dict[str, Any]) -> np.ndarray:
    n_items = known_shape(as_logits(given.get("p"), given.get("logit_p")))[-1]
    available, rho = known_value(all_rows(given.get("available"))), cast(Any, given.get("rho"))
    orderings = check_orderings(values, n_items=n_items, available=available)
    order = np.arange(orderings.shape[-1]) if rho is None else known_value(rho)
    if order is not None:
        check_order(order)
    if available is None and given.get("available") is not None:
        return orderings
    # Shapes that do not fit get their own message later, and so do orders that are picked by index.
    shown, shape = True if available is None else np.asarray(available, bool), orderings.shape
    data = Dense.of(orderings, shown, known_value(given.get("_tiers")))
    if order is not None and np.shape(order) in (shape, shape[-1:]):
        check_fixed(data, np.broadcast_to(order, shape).reshape(-1, shape[-1]))
    is_direct = order is None and isinstance(getattr(rho.owner, "op", None), ReferenceOrderRV)
    if is_direct and known_shape(rho)[-1] == shape[-1]:
        check_supported(data, space_of(rho, shape[-1]))
    return orderings


def _from_rankings(name: str, data: Rankings, given: dict[str, Any]) -> dict[str, Any]:
    dense = data._dense
    # A result must say whether empty places were unreported or never shown.
    with_mask = bool((dense.orderings < 0).any())
    design = register_design(name, dense, given.get("dims"), with_mask=with_mask)
    register_rankers(name, data)
    return {"observed": dense.orderings, **design}


def _warn_if_order_is_unguarded(name: str, rv: TensorVariable) -> None:
    model = modelcontext(None)
    reached = depends_on([parameters_of(rv).rho], set(model.basic_RVs))
    free = [parent for parent in model.free_RVs if parent in reached]
    if free and not any(isinstance(parent.owner.op, ReferenceOrderRV) for parent in free):
        warnings.warn(
            f"The order of `{name}` is made from `{free[0].name}`, which is no ReferenceOrder. "
            "PyMC's own steps tend to stay with the direction that they start in, however wrong. "
            "Use epl.ReferenceOrder, with among= for a list of orders.",
            stacklevel=3,
        )


class EPL(Discrete):
    """The Extended Plackett-Luce distribution of an ordering, best first.

    Items are picked one by one without replacement, in proportion to their supports, and the
    item picked at stage ``t`` takes place ``rho[t]`` (Mollica and Tardella, 2018). A value lists
    0-based items by place. A place of -1 is unreported, and is summed over exactly.

    Parameters
    ----------
    p : tensor_like of shape (..., K), optional
        Positive supports, on any scale.
    rho : tensor_like of shape (..., K), optional
        The reference order, fixed or a `ReferenceOrder`. By default the forward order.
    logit_p : tensor_like of shape (..., K), optional
        The logs of the supports, instead of `p`.
    available : tensor_like of bool of shape (..., K), optional
        The items that each ranker was shown. A ranker shown m items follows the order's first
        m - 1 top-or-bottom choices, and has -1 after the first m places.
    observed : Rankings or array_like of shape (..., K), optional
        A `Rankings` brings its subsets, ties and weights with it.
    tie : tensor_like of shape (..., T) or mapping, optional
        The Davidson-Luce weight of each size of tie that occurs, or a mapping from sizes. Without
        data the sizes are 2, 3, ... Rankings read with ``ties="draw"`` get a variable ``tie`` by
        default. The order must be the forward one, and **a value then holds ranks**: the place
        of each shown item, where tied items share their best.
    """

    rv_type = EPLRV
    rv_op = EPLRV.rv_op

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        positional = dict(zip(("p", "rho"), args, strict=False))
        if isinstance(data := kwargs.get("observed"), Rankings):
            if kwargs.get("available") is not None:
                raise ValueError(
                    "`observed` is a Rankings, which says itself what each ranker was shown. Leave "
                    "out `available`, or pass data.orderings with it."
                )
            if needs_slots(data, positional | kwargs):
                return observed_on_slots(name, data, positional | kwargs)
            kwargs |= _from_rankings(name, data, kwargs)
        observed = kwargs.get("observed")
        values = known_value(before_cast(all_rows(observed)))
        if values is not None and kwargs.get("tie") is None:
            orderings = _checked_observations(values, positional | kwargs)
            if values is observed:
                kwargs["observed"] = orderings
        if all_rows(observed) is observed:
            rv = super().__new__(cls, name, *args, **kwargs)
        else:
            rv = observed_in_batches(cls.dist, name, positional | kwargs)
        if isinstance((own := unscaled(rv)).owner.op, DavidsonLuceRV):
            checked_slots(slot_parameters(own), observed, 0)
        elif observed is not None:
            _warn_if_order_is_unguarded(name, own)
        return rv

    @classmethod
    def dist(
        cls,
        p: Any = None,
        rho: Any = None,
        *,
        logit_p: Any = None,
        available: Any = None,
        tie: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        logits = as_logits(p, logit_p)
        n_items = logits.type.shape[-1] or logits.shape[-1]
        if (order := known_value(rho)) is not None:
            check_order(order)
        if tie is not None:
            check_forward(rho)
        rho = pt.arange(n_items) if rho is None else pt.as_tensor_variable(rho)
        if (mask := known_value(available)) is not None:
            check_available(mask, np.shape(mask))
        available = pt.ones((n_items,), "bool") if available is None else pt.as_tensor(available)
        parameters = {"the supports": logits, "`rho`": rho, "`available`": available}
        _check_shapes(parameters, kwargs.get("shape"))
        if tie is not None:
            items = pt.switch(available, pt.arange(n_items), -1)
            return DavidsonLuce.dist(logits, items, *as_tie(tie), **kwargs)
        listed = [logits, rho.astype("int64"), available.astype("bool")]
        if kwargs.keys() & {"_tiers", "_weights"}:
            listed += [kwargs.pop("_tiers", _NO_TIES), kwargs.pop("_weights", _NO_WEIGHTS)]
        return super().dist(listed, **kwargs)

    def support_point(rv: TensorVariable, size: Any, *parameters: Any) -> Any:
        batch = batch_shape(size, *parameters[:3])
        logits, rho, available = (spread(own, batch) for own in parameters[:3])
        return ordering_by_keys(pt.broadcast_to(logits, (*batch, logits.shape[-1])), rho, available)

    def logp(value: TensorVariable, *parameters: Any) -> TensorVariable:
        logits, rho, available, tiers, weights = Parameters(*parameters)
        ties = None if tiers.type.shape[-1] == 0 else tiers
        each = ranking_log_likelihood(value, logits, rho, available, ties)
        if weights.ndim and not all(weights.type.broadcastable):
            each = each * weights.astype(each.dtype)
        return check_parameters(each, pt.abs(logits) < np.inf, msg="0 < p < inf")


@_logprob.register(DesignedEPLRV)
def _designed_logp(
    op: DesignedEPLRV, values: Any, rng: Any, size: Any, *rest: Any, **_: Any
) -> Any:
    """PyMC would pass on only the parameters that `EPLRV` has."""
    return EPL.logp(values[0], *rest)


class PlackettLuce(EPL):
    """The Plackett-Luce distribution: an `EPL` that fills the places from best to worst.

    Parameters
    ----------
    p : tensor_like of shape (..., K), optional
        Positive supports, on any scale.
    logit_p : tensor_like of shape (..., K), optional
        The logs of the supports, instead of `p`.
    available : tensor_like of bool of shape (..., K), optional
        The items that each ranker was shown.
    observed : Rankings or array_like of shape (..., K), optional
        As for `EPL`.
    tie : tensor_like of shape (..., T) or mapping, optional
        As for `EPL`.
    """

    rv_op = EPLRV.rv_op

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        p: Any = None,
        *,
        logit_p: Any = None,
        available: Any = None,
        tie: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        return super().dist(p, None, logit_p=logit_p, available=available, tie=tie, **kwargs)
