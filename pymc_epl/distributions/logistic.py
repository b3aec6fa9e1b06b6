"""The generalised logistic law of pooled log supports, with mean 0 and sd 1."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import betaln

from pymc_epl.inference.prior import LOGISTIC_SCALE, LOGISTIC_SHAPE


def _draws(size: Any) -> TensorVariable:
    one, other = (pm.Gamma.dist(LOGISTIC_SHAPE, 1, size=size) for _ in range(2))
    return LOGISTIC_SCALE * (pt.log(one) - pt.log(other))


def _logp(value: TensorVariable) -> TensorVariable:
    logit = value / LOGISTIC_SCALE
    constant = betaln(LOGISTIC_SHAPE, LOGISTIC_SHAPE) + pt.log(LOGISTIC_SCALE)
    return -LOGISTIC_SHAPE * (pt.softplus(logit) + pt.softplus(-logit)) - constant


def _centre(rv: TensorVariable, size: Any) -> TensorVariable:
    return pt.zeros(size)


def generalised_logistic(name: str, dims: tuple[str, ...]) -> TensorVariable:
    rv = pm.CustomDist(name, dist=_draws, logp=_logp, support_point=_centre, dims=dims)
    type(rv.owner.op).is_generalised_logistic = True  # PyMC has made this class for it alone.
    return rv


def is_generalised_logistic(rv: TensorVariable) -> bool:
    return hasattr(type(rv.owner.op), "is_generalised_logistic")
