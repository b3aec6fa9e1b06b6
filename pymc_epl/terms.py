"""The terms that `fit` uses, for a model of your own. Each adds its variables to the model."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_epl.core.cells import Entries
from pymc_epl.data import Rankings
from pymc_epl.distributions.observed import named_dimension
from pymc_epl.models.formulas import effects
from pymc_epl.models.formulas.layout import make_design
from pymc_epl.models.supports import pooled_logits

__all__ = ["formula", "oriented", "pooled"]


def _model_for(data: Any) -> pm.Model:
    if not isinstance(data, Rankings):
        raise TypeError(
            f"`data` is a {type(data).__name__}. A term takes the Rankings first, as in "
            'epl.terms.formula(data, "price").'
        )
    return pm.modelcontext(None)


def formula(
    data: Rankings, terms: str, *, priors: Mapping[str, Any] | None = None
) -> TensorVariable:
    """The utility that one or more terms of a formula give each item in each ranking.

    Parameters
    ----------
    data : Rankings
        With the covariates that the terms use.
    terms : str
        As the `formula` of `build_model`, whose variables and default priors it has. It runs as
        code, so use only one that you trust.
    priors : mapping, optional
        As for `build_model`.

    Returns
    -------
    TensorVariable of shape (N, K), or (K,) if all rankings share it
        A higher utility means a better place. Add it to other terms, and pass the sum as
        ``logit_p``, through `oriented` unless the order is the forward one.
    """
    model, made = _model_for(data), make_design(data, terms, None)
    table = effects.design_table(made.design)
    rows = table.pop("rows", None)
    coefficients = effects.Effects(made, priors).coefficients(model)
    return effects.utilities(coefficients, Entries(**table), rows)


def pooled(data: Rankings) -> TensorVariable:
    """A utility for each item, under the prior of ``supports="pooled"``: ``spread * z``.

    Parameters
    ----------
    data : Rankings

    Returns
    -------
    TensorVariable of shape (K,)
    """
    return pooled_logits((named_dimension(_model_for(data), "item", data.items),))


def oriented(utility: Any, rho: Any) -> TensorVariable:
    """The log supports for these utilities under an order, as a formula has them.

    They are the utilities if the first place filled is in the better half, and else their
    negatives. So a coefficient has one meaning whichever end rankers start from.

    Parameters
    ----------
    utility : tensor_like of shape (..., K)
    rho : tensor_like of shape (..., K)
        The order that `EPL` is given.
    """
    rho = pt.as_tensor_variable(rho)
    n_items = rho.type.shape[-1] or rho.shape[-1]
    return effects.oriented(pt.as_tensor_variable(utility), rho, n_items)
