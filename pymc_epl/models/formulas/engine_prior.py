"""A formula's priors, read from their PyMC variables for the engine."""

import numpy as np
import pymc as pm
from pymc.logprob.transforms import LogTransform
from pytensor.tensor.random.basic import NormalRV

from pymc_epl.core.ragged import Ragged
from pymc_epl.design.terms import Term
from pymc_epl.inference.prior import Prior
from pymc_epl.step.graph.densities import (
    CompiledPrior,
    centre_and_scale,
    constant_parameters,
    spreads_of,
)


def is_supported(model: pm.Model, terms: list[Term]) -> bool:
    """Whether every coefficient may take any value, and every sd any positive one."""
    return all(
        isinstance(model.rvs_to_transforms[model[term.sd_variable]], LogTransform)
        if term.by
        else model.rvs_to_transforms[model[term.variable]] is None
        for term in terms
    )


def read_prior(model: pm.Model, terms: list[Term], data: Ragged) -> Prior:
    ends = np.cumsum([term.size for term in terms]).tolist()
    mean, precision, spreads, others = np.zeros(ends[-1]), np.zeros(ends[-1]), [], []
    for term, end in zip(terms, ends, strict=True):
        columns = slice(end - term.size, end)
        if term.by:
            spreads += spreads_of(model[term.sd_variable], {0: (columns, 1.0)})
            continue
        if type((rv := model[term.variable]).owner.op) is NormalRV:
            mean[columns], scale = map(np.ravel, constant_parameters(rv))
        else:
            mean[columns], scale = centre_and_scale(rv)
            others.append((columns, CompiledPrior(rv)))
        precision[columns] = 1 / np.square(scale, dtype=float)
    return Prior(data, mean, precision, spreads, others)
