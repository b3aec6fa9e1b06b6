"""The prior of the reference order."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_epl._compat import draw_uniform, find_caller
from pymc_epl.distributions.parameters import (
    as_p_top,
    batch_shape,
    check_last_axis,
    check_order,
    known_value,
)


class _Default(float):
    """A default that can be told from the same number given on purpose."""


_EVEN = _Default(0.5)


def order_from_choices(is_top: TensorVariable) -> TensorVariable:
    last = pt.ones((*tuple(is_top.shape)[:-1], 1), dtype="int64")
    top = pt.concatenate([is_top.astype("int64"), last], axis=-1)
    return pt.switch(top, top.cumsum(axis=-1) - 1, top.shape[-1] - (1 - top).cumsum(axis=-1))


class ReferenceOrderRV(SymbolicRandomVariable):
    name = "ReferenceOrder"
    extended_signature = "[rng],[size],(t)->[rng],(k)"
    _print_name = ("ReferenceOrder", "\\operatorname{ReferenceOrder}")
    constrained: bool

    @classmethod
    def rv_op(cls, p_top: TensorVariable, *, size: Any = None, rng: Any = None) -> TensorVariable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        n_stages = p_top.type.shape[-1] or p_top.shape[-1]
        next_rng, keys = draw_uniform(rng, (*batch_shape(size, p_top), n_stages + 1))
        rho = (
            order_from_choices(keys[..., 1:] < p_top) if cls.constrained else keys.argsort(axis=-1)
        )
        rho = pt.specify_shape(rho, keys.type.shape)
        return cls(inputs=[rng, size, p_top], outputs=[next_rng, rho])(rng, size, p_top)


class ConstrainedOrderRV(ReferenceOrderRV):
    constrained = True


class UnrestrictedOrderRV(ReferenceOrderRV):
    """Its `p_top` only carries the number of stages."""

    constrained = False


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

    Notes
    -----
    The support point is a draw from the prior, so that chains start apart.
    """

    rv_type = ReferenceOrderRV

    @staticmethod
    def rv_op(p_top: TensorVariable, constrained: bool, **kwargs: Any) -> TensorVariable:
        return (ConstrainedOrderRV if constrained else UnrestrictedOrderRV).rv_op(p_top, **kwargs)

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        if (observed := known_value(kwargs.get("observed"))) is not None:
            check_order(observed)
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls, n_items: int, *, constrained: bool = True, p_top: Any = _EVEN, **kwargs: Any
    ) -> TensorVariable:
        if not isinstance(n_items, Integral) or n_items < 2:
            raise ValueError(f"n_items is {n_items!r}. A ranking needs a whole number, at least 2.")
        if not constrained and p_top is not _EVEN:
            raise ValueError(
                "An unrestricted order makes no top-or-bottom choices, so it takes no `p_top`. "
                "Leave out `p_top`, or use constrained=True."
            )
        check_last_axis(kwargs.get("shape"), int(n_items), "stage")
        return super().dist([as_p_top(p_top, int(n_items) - 1), constrained], **kwargs)


@_support_point.register(ReferenceOrderRV)
def _start(op: ReferenceOrderRV, rv: TensorVariable, rng: Any, size: Any, p_top: Any) -> Any:
    return op.rv_op(p_top, size=size)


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
def _log_prior(op: ReferenceOrderRV, values: Any, rng: Any, size: Any, p_top: Any, **_: Any) -> Any:
    [rho] = values
    _warn_if_optimised(rho)
    n_items = p_top.shape[-1] + 1
    if not op.constrained:
        is_valid = pt.eq(rho.sort(axis=-1), pt.arange(n_items)).all(axis=-1)
        return pt.switch(is_valid, -pt.gammaln(n_items.astype(p_top.dtype) + 1), -np.inf)
    is_top = rho[..., :-1] < rho[..., 1:]
    is_valid = pt.eq(order_from_choices(is_top), rho).all(axis=-1)
    total = pt.log(pt.switch(is_top, p_top, 1 - p_top)).sum(axis=-1)
    total = pt.switch(is_valid, total, -np.inf)
    return check_parameters(total, p_top >= 0, p_top <= 1, msg="0 <= p_top <= 1")
