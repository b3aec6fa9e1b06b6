"""A formula's priors, read from their PyMC variables for the engine."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import LogTransform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import HalfNormalRV, NormalRV

from pymc_epl._compat import UNCOMPILED
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Floats
from pymc_epl.design.terms import Term
from pymc_epl.inference.prior import Prior, Spread, half_normal_spread

_ONE_AT_A_TIME = threading.Lock()  # A compiled function has one set of buffers.


def is_supported(model: pm.Model, terms: list[Term]) -> bool:
    """Whether every coefficient may take any value, and every sd any positive one."""
    return all(
        isinstance(model.rvs_to_transforms[model[term.sd_variable]], LogTransform)
        if term.by
        else model.rvs_to_transforms[model[term.variable]] is None
        for term in terms
    )


def _parameters(rv: TensorVariable) -> list[Floats]:
    return [own.eval(mode=UNCOMPILED).ravel() for own in rv.owner.op.dist_params(rv.owner)]


def _quantiles(rv: TensorVariable) -> Floats:
    try:
        many = change_dist_size(rv, 500, expand=True)
        return np.quantile(pm.draw(many, random_seed=0, mode=UNCOMPILED), [0.16, 0.5, 0.84], axis=0)
    except NotImplementedError:  # an improper prior
        return np.array([-100.0, 0.0, 100.0])


class _Compiled:
    def __init__(self, rv: TensorVariable) -> None:
        value = pt.dvector()
        density = pm.logp(rv, (value if rv.ndim else value[0]).astype(rv.dtype)).sum()
        gradient = pt.grad(density, value, disconnected_inputs="ignore")
        self._function = pytensor.function([value], [density, gradient], on_unused_input="ignore")

    def __call__(self, values: Any) -> tuple[float, Floats]:
        with _ONE_AT_A_TIME:
            density, gradient = self._function(values)
        return float(density), gradient

    def of_scalar(self, value: float) -> float:
        return self([value])[0]


def _spread(rv: TensorVariable, columns: slice) -> Spread:
    if isinstance(rv.owner.op, HalfNormalRV) and not (found := _parameters(rv))[0].any():
        return half_normal_spread(columns, found[1].item())
    return Spread(columns, _Compiled(rv).of_scalar, float(_quantiles(rv)[1]) or 1.0)


def read_prior(model: pm.Model, terms: list[Term], data: Ragged) -> Prior:
    ends = np.cumsum([term.size for term in terms]).tolist()
    mean, precision, spreads, others = np.zeros(ends[-1]), np.zeros(ends[-1]), [], []
    for term, end in zip(terms, ends, strict=True):
        rv, columns = (
            model[term.sd_variable if term.by else term.variable],
            slice(end - term.size, end),
        )
        if term.by:
            spreads.append(_spread(rv, columns))
            continue
        if type(rv.owner.op) is NormalRV:
            mean[columns], scale = _parameters(rv)
        else:
            low, mean[columns], high = _quantiles(rv)
            scale = (high - low) / 2
            others.append((columns, _Compiled(rv)))
        precision[columns] = 1 / np.square(scale, dtype=float)
    return Prior(data, mean, precision, spreads, others)
