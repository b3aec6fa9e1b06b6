"""The prior of the reference order."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pymc.variational.opvi import ParametrizationError
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_epl._compat import draw_uniform, find_caller
from pymc_epl.core.orders.listed import Listed, read_orders
from pymc_epl.core.orders.spaces import OrderSpace, TopOrBottom, Unrestricted
from pymc_epl.distributions.broadcasting import batch_shape, spread
from pymc_epl.distributions.parameters import (
    as_p_top,
    check_last_axis,
    check_order,
    known_value,
)


class _Default(float):
    """A default that can be told from the same number given on purpose."""


_EVEN = _Default(0.5)
WITHOUT_A_FREE_ORDER = (
    "Use plain pm.sample(), which learns the order. Or fix `rho`, or sum it out with MarginalEPL, "
    "which stays in the mode where it starts."
)


def order_from_choices(is_top: TensorVariable) -> TensorVariable:
    last = pt.ones((*tuple(is_top.shape)[:-1], 1), dtype="int64")
    top = pt.concatenate([is_top.astype("int64"), last], axis=-1)
    return pt.switch(top, top.cumsum(axis=-1) - 1, top.shape[-1] - (1 - top).cumsum(axis=-1))


class ReferenceOrderRV(SymbolicRandomVariable):
    """A subclass for each kind of `OrderSpace`. `p_top` always carries the number of stages."""

    name = "ReferenceOrder"
    extended_signature = "[rng],[size],(t)->[rng],(k)"
    _print_name = ("ReferenceOrder", "\\operatorname{ReferenceOrder}")

    from_keys: Callable[..., TensorVariable]  # a draw, from K uniforms and the parameters
    log_prior: Callable[..., TensorVariable]  # from the value and the parameters
    space: Callable[..., OrderSpace]  # from K and the parameters

    @classmethod
    def rv_op(cls, p_top: Any, *rest: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        n_stages, batch = p_top.type.shape[-1] or p_top.shape[-1], batch_shape(size, p_top)
        next_rng, keys = draw_uniform(rng, (*batch, n_stages + 1))
        rho = pt.specify_shape(cls.from_keys(keys, spread(p_top, batch), *rest), keys.type.shape)
        inputs = [rng, size, p_top, *rest]
        return cls(inputs=inputs, outputs=[next_rng, rho])(*inputs)


class ConstrainedOrderRV(ReferenceOrderRV):
    @staticmethod
    def from_keys(keys: TensorVariable, p_top: TensorVariable) -> TensorVariable:
        return order_from_choices(keys[..., 1:] < p_top)

    @staticmethod
    def log_prior(rho: TensorVariable, p_top: TensorVariable) -> TensorVariable:
        is_top = rho[..., :-1] < rho[..., 1:]
        is_valid = pt.eq(order_from_choices(is_top), rho).all(axis=-1)
        own = spread(p_top, batch_shape(None, rho, p_top))
        total = pt.switch(is_valid, pt.log(pt.switch(is_top, own, 1 - own)).sum(axis=-1), -np.inf)
        return check_parameters(total, p_top >= 0, p_top <= 1, msg="0 <= p_top <= 1")

    @staticmethod
    def space(n_items: int, p_top: TensorVariable) -> OrderSpace:
        return TopOrBottom(np.full(n_items - 1, 0.5))


class UnrestrictedOrderRV(ReferenceOrderRV):
    @staticmethod
    def from_keys(keys: TensorVariable, p_top: TensorVariable) -> TensorVariable:
        return keys.argsort(axis=-1)

    @staticmethod
    def log_prior(rho: TensorVariable, p_top: TensorVariable) -> TensorVariable:
        n_items = p_top.shape[-1] + 1
        is_valid = pt.eq(rho.sort(axis=-1), pt.arange(n_items)).all(axis=-1)
        return pt.switch(is_valid, -pt.gammaln(n_items.astype(p_top.dtype) + 1), -np.inf)

    @staticmethod
    def space(n_items: int, p_top: TensorVariable) -> OrderSpace:
        return Unrestricted(n_items)


class ListedOrderRV(ReferenceOrderRV):
    extended_signature = "[rng],[size],(t),(m,k)->[rng],(k)"

    @staticmethod
    def from_keys(keys: TensorVariable, p_top: TensorVariable, among: Any) -> TensorVariable:
        return among[pt.floor(keys[..., 0] * among.shape[0]).astype("int64") % among.shape[0]]

    @staticmethod
    def log_prior(rho: TensorVariable, p_top: TensorVariable, among: Any) -> TensorVariable:
        is_listed = pt.eq(rho[..., None, :], among).all(axis=-1).any(axis=-1)
        return pt.switch(is_listed, -pt.log(among.shape[0].astype(p_top.dtype)), -np.inf)

    @staticmethod
    def space(n_items: int, p_top: TensorVariable, among: Any) -> OrderSpace:
        return Listed(known_value(among))


def space_of(rho: TensorVariable, n_items: int) -> OrderSpace:
    """The orders that a `ReferenceOrder` ranges over. Its `given` takes the value of `p_top`."""
    return rho.owner.op.space(n_items, *rho.owner.op.dist_params(rho.owner))


def order_pooling(rho: TensorVariable, shares: TensorVariable, among: Any) -> TensorVariable:
    """The potential that gives listed orders these `shares`, in place of equal ones."""
    counts = pt.eq(rho[:, None], np.array(among)).all(axis=-1).sum(axis=0)
    return counts @ pt.log(len(among) * shares)


class ReferenceOrder(Discrete):
    """The order in which places are filled: ``rho[t]`` is the place filled at stage ``t``.

    Parameters
    ----------
    n_items : int
        The number of items, K.
    constrained : bool, default True
        Whether each stage fills the best or the worst open place, which leaves 2^(K-1) orders.
        If false, all K! orders are equally likely.
    p_top : float or tensor_like of shape (..., K - 1), default 0.5
        The probability of a top choice at each stage, fixed or random. Constrained orders only.
    among : str, array_like or list of these, optional
        The only orders allowed, with equal prior mass: "forward", "backward", or 0-based places.
        Under those two, ties and unreported places of any size are cheap.

    Notes
    -----
    The support point is a draw from the prior, so that chains start apart.
    """

    rv_type = ReferenceOrderRV

    @staticmethod
    def rv_op(kind: type[ReferenceOrderRV], *parameters: Any, **kwargs: Any) -> TensorVariable:
        return kind.rv_op(*parameters, **kwargs)

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        if (observed := known_value(kwargs.get("observed"))) is not None:
            check_order(observed)
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls,
        n_items: int,
        *,
        constrained: bool = True,
        p_top: Any = _EVEN,
        among: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        if not isinstance(n_items, Integral) or n_items < 2:
            raise ValueError(f"n_items is {n_items!r}. A ranking needs a whole number, at least 2.")
        if not constrained and p_top is not _EVEN:
            raise ValueError(
                "An unrestricted order makes no top-or-bottom choices, so it takes no `p_top`. "
                "Leave out `p_top`, or use constrained=True."
            )
        check_last_axis(kwargs.get("shape"), int(n_items), "stage")
        stages = as_p_top(p_top, int(n_items) - 1)
        if among is None:
            kind = ConstrainedOrderRV if constrained else UnrestrictedOrderRV
            return super().dist([kind, stages], **kwargs)
        if p_top is not _EVEN:
            raise ValueError(
                "The orders in `among` have equal prior mass. Leave out `p_top`, or `among`."
            )
        orders = pt.constant(read_orders(among, int(n_items), "among"))
        return super().dist([ListedOrderRV, stages, orders], **kwargs)


@_support_point.register(ReferenceOrderRV)
def _start(op: ReferenceOrderRV, rv: TensorVariable, rng: Any, size: Any, *rest: Any) -> Any:
    # PyMC asks for a start just before it refuses any discrete variable, without a remedy.
    if find_caller("__init_group__"):
        raise ParametrizationError(
            f"pm.fit cannot approximate a ReferenceOrder. {WITHOUT_A_FREE_ORDER}"
        )
    return op.rv_op(*rest, size=size)


def _warn_if_optimised(rho: TensorVariable) -> None:
    if (caller := find_caller("find_MAP")) and known_value(rho) is None:
        warnings.warn(
            f"find_MAP cannot search over reference orders: `{rho.name}` stays where it starts, "
            "which is a draw from its prior unless you set it, and the rest is fitted to that "
            "order. Do not read it as the best order. Use pm.sample and "
            "epl.analysis.order_probabilities, then fix `rho` at the top order for find_MAP.",
            stacklevel=caller[0] + 1,
        )


@_logprob.register(ReferenceOrderRV)
def _log_prior(op: ReferenceOrderRV, values: Any, rng: Any, size: Any, *rest: Any, **_: Any) -> Any:
    [rho] = values
    _warn_if_optimised(rho)
    return op.log_prior(rho, *rest)
