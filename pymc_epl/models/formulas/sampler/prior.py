"""The model's prior on the coefficients, with each group's effects on their own scale."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import LogTransform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import HalfNormalRV, NormalRV

from pymc_epl._compat import UNCOMPILED
from pymc_epl.analysis.draws.design import Term
from pymc_epl.core.types import Floats


class Spread(NamedTuple):
    """A group term's sd."""

    columns: slice
    log_prior: Callable[[float], float]
    typical: float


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


def _compiled(rv: TensorVariable) -> Callable[..., Any]:
    value = pt.dvector()
    density = pm.logp(rv, (value if rv.ndim else value[0]).astype(rv.dtype)).sum()
    slope = pt.grad(density, value, disconnected_inputs="ignore")
    return pytensor.function([value], [density, slope], on_unused_input="ignore")


def _half_normal(scale: float, sd: float) -> float:
    return -0.5 * (sd / scale) ** 2


def _spread(rv: TensorVariable, columns: slice) -> Spread:
    if isinstance(rv.owner.op, HalfNormalRV) and not (found := _parameters(rv))[0].any():
        return Spread(
            columns, functools.partial(_half_normal, found[1].item()), found[1].item() / 2
        )
    density = _compiled(rv)
    return Spread(columns, lambda sd: float(density([sd])[0]), float(_quantiles(rv)[1]) or 1.0)


class Prior:
    """`mean` and `precision` are those of a Gaussian that is the prior, or resembles it."""

    def __init__(self, model: pm.Model, terms: list[Term]) -> None:
        ends = np.cumsum([term.size for term in terms])
        self.columns = [slice(end - term.size, end) for term, end in zip(terms, ends, strict=True)]
        self.mean, self._fixed = np.zeros(ends[-1]), np.zeros(ends[-1])
        self.spreads: list[Spread] = []
        self._others: list[tuple[slice, Callable[..., Any]]] = []
        for term, columns in zip(terms, self.columns, strict=True):
            rv = model[term.sd_variable if term.by else term.variable]
            if term.by:
                self.spreads.append(_spread(rv, columns))
                continue
            if type(rv.owner.op) is NormalRV:
                self.mean[columns], scale = _parameters(rv)
            else:
                low, self.mean[columns], high = _quantiles(rv)
                scale = (high - low) / 2
                self._others.append((columns, _compiled(rv)))
            self._fixed[columns] = 1 / np.square(scale, dtype=float)

    def precision(self, sds: Floats) -> Floats:
        precision = self._fixed.copy()
        for spread, sd in zip(self.spreads, sds, strict=True):
            precision[spread.columns] = sd**-2
        return precision

    def gradient(self, coefficients: Floats, precision: Floats) -> tuple[float, Floats]:
        """The log density given the sds, up to a constant that depends on them, and its slope."""
        deviation = coefficients - self.mean
        slope = -precision * deviation
        value = 0.5 * float(slope @ deviation)
        for columns, density in self._others:
            value -= 0.5 * float(slope[columns] @ deviation[columns])
            own, slope[columns] = density(coefficients[columns])
            value += float(own)
        return value, slope
