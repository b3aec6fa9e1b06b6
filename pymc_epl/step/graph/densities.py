"""Priors that have no free parents, read from their PyMC variables for the engine."""

import functools
import math
import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import HalfNormalRV

from pymc_epl._compat import UNCOMPILED
from pymc_epl.core.types import Floats
from pymc_epl.inference.prior import Spread, half_normal_spread

_ONE_AT_A_TIME = threading.Lock()  # A compiled function has one set of buffers.


def constant_parameters(rv: TensorVariable) -> list[Floats]:
    return [own.eval(mode=UNCOMPILED) for own in rv.owner.op.dist_params(rv.owner)]


def _shape(rv: TensorVariable) -> tuple[int, ...]:
    return tuple(rv.shape.eval(mode=UNCOMPILED).tolist())


def centre_and_scale(rv: TensorVariable) -> tuple[Floats, Floats]:
    """Of a Gaussian that resembles it, flattened."""
    try:
        many = pm.draw(change_dist_size(rv, 500, expand=True), random_seed=0, mode=UNCOMPILED)
    except NotImplementedError:  # an improper prior
        return np.zeros(size := math.prod(_shape(rv))), np.full(size, 100.0)
    low, middle, high = np.quantile(many.reshape(500, -1), [0.16, 0.5, 0.84], axis=0)
    return middle, (high - low) / 2


class CompiledPrior:
    """The log density of the flattened variable, and its gradient. It compiles when first used."""

    def __init__(self, rv: TensorVariable) -> None:
        self._rv, self._function = rv, None

    def _compile(self) -> Any:
        value, shape = pt.dvector(), _shape(self._rv)
        shaped = value.reshape(shape) if shape else value[0]
        density = pm.logp(self._rv, shaped.astype(self._rv.dtype)).sum()
        gradient = pt.grad(density, value, disconnected_inputs="ignore")
        return pm.compile([value], [density, gradient], on_unused_input="ignore", trust_input=True)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        with _ONE_AT_A_TIME:
            self._function = function = self._function or self._compile()
            density, gradient = function(np.ascontiguousarray(values))
        return float(density), gradient


def _of_entry(prior: CompiledPrior, others: Floats, entry: int, rate: float, sd: float) -> float:
    values = others.copy()
    values[entry] = value = sd ** (1 / rate)
    return prior(values)[0] + math.log(value / sd)


def spreads_of(rv: TensorVariable, uses: dict[int, tuple[slice, float]]) -> list[Spread]:
    """For independent positive entries, each with its effects and the power that is their sd."""
    is_plain = all(rate == 1 for _, rate in uses.values())
    if is_plain and type(rv.owner.op) is HalfNormalRV:
        location, scale = (np.broadcast_to(x, _shape(rv)).ravel() for x in constant_parameters(rv))
        if not location.any():
            return [half_normal_spread(own, float(scale[at])) for at, (own, _) in uses.items()]
    prior, typical = CompiledPrior(rv), centre_and_scale(rv)[0]
    typical = np.where(typical > 0, typical, 1.0)
    return [
        Spread(own, functools.partial(_of_entry, prior, typical, at, rate), typical[at] ** rate)
        for at, (own, rate) in uses.items()
    ]
