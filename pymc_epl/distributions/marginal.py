"""A whole sample of rankings with its shared order summed out."""

import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.utils import normalize_size_param

from pymc_epl._compat import draw_uniform, find_caller
from pymc_epl.core.validation import check_orderings
from pymc_epl.data import Rankings
from pymc_epl.distributions.broadcasting import batch_shape, spread
from pymc_epl.distributions.epl import gumbel_keys, ordering_by_keys
from pymc_epl.distributions.ops import MarginalLogLikelihood
from pymc_epl.distributions.parameters import (
    as_logits,
    as_p_top,
    before_cast,
    check_last_axis,
    known_shape,
    known_value,
)
from pymc_epl.distributions.reference_order import order_from_choices


def _sample_shape(size: Any, logits: Any, p_top: Any, n_rankings: Any) -> tuple[Any, ...]:
    batch = batch_shape(size, logits[..., 0, :], p_top) if rv_size_is_none(size) else tuple(size)
    return (*batch, n_rankings, logits.shape[-1])


def _orderings(keys: TensorVariable, is_top: TensorVariable) -> TensorVariable:
    rho = order_from_choices(is_top)[..., None, :]
    return ordering_by_keys(keys, rho, pt.ones((keys.shape[-1],), "bool"))


_HOW_TO_PREDICT = (
    "Call epl.recover_reference_order(idata, model=model), with the data as they were fitted. "
    "Then predict from a copy of the model that has "
    'epl.EPL(..., rho=epl.ReferenceOrder("rho", K)) in place of MarginalEPL, or use '
    "epl.analysis.rank_probabilities or predictive_checks with model=model."
)


def _check_not_predicted(sample: TensorVariable, p_top: TensorVariable) -> None:
    """A posterior holds no order, and supports mean nothing under one drawn from the prior."""
    caller = find_caller("sample_posterior_predictive")
    if caller is None or np.isin(known_value(p_top), (0, 1)).all():
        return
    depth, arguments = caller
    fitted = [rv.name for rv in getattr(arguments.get("model"), "observed_RVs", [sample])]
    message = (
        f"MarginalEPL would draw the order of `{sample.name}` from its prior, not its posterior"
    )
    if sample.name in fitted or sample.name in getattr(arguments.get("idata"), "observed_data", ()):
        raise ValueError(f"{message}, so the predictions would be wrong. {_HOW_TO_PREDICT}")
    warnings.warn(
        f"{message}. That suits only a new population with an order of its own. {_HOW_TO_PREDICT}",
        stacklevel=depth + 1,
    )


def _check_complete(orderings: np.ndarray) -> None:
    if (is_partial := (orderings < 0).any(axis=-1).ravel()).any():
        raise ValueError(
            f"Row {is_partial.argmax()} has an unreported place (-1), and MarginalEPL takes "
            "complete rankings only. Use EPL with a ReferenceOrder."
        )


def complete_orderings(data: Rankings) -> np.ndarray:
    if data._record.has_ties or data.weights is not None:
        raise ValueError(
            "MarginalEPL takes neither ties nor weights. Use EPL with a ReferenceOrder."
        )
    _check_complete(data.orderings)
    return data.orderings


class MarginalEPLRV(SymbolicRandomVariable):
    name = "MarginalEPL"
    extended_signature = "[rng],[size],(m,k),(t),()->[rng],(n,k)"
    _print_name = ("MarginalEPL", "\\operatorname{MarginalEPL}")

    @classmethod
    def rv_op(
        cls, logits: Any, p_top: Any, n_rankings: Any, *, size: Any = None, rng: Any = None
    ) -> TensorVariable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = _sample_shape(size, logits, p_top, n_rankings)
        later_rng, tosses = draw_uniform(rng, (*shape[:-2], p_top.shape[-1]))
        next_rng, uniforms = draw_uniform(later_rng, shape)
        keys = gumbel_keys(spread(logits, shape[:-1]), uniforms)
        orderings = _orderings(keys, tosses < spread(p_top, shape[:-2]))
        inputs = [rng, size, logits, p_top, n_rankings]
        return cls(inputs=inputs, outputs=[next_rng, orderings])(*inputs)

    def update(self, node: Any) -> dict[Any, Any]:
        """PyMC asks for this whenever it compiles a function that draws the sample."""
        _check_not_predicted(node.default_output(), self.dist_params(node)[1])
        return super().update(node)


class MarginalEPL(Discrete):
    """A sample of N complete orderings whose shared, constrained order is summed out exactly.

    The model then has no discrete variable, so NUTS, nutpie, SMC, ADVI and `find_MAP` apply.
    The posterior still has distant mirror modes. **NUTS, nutpie, ADVI and `find_MAP` stay in the
    one where they start**, and chains that agree prove nothing. Only SMC weighs the modes, and
    only if its particles reach them. `EPL` with a `ReferenceOrder` jumps between them.

    The sample is one observation, so LOO needs `recover_reference_order` first.
    `pm.sample_posterior_predictive` is refused, as it would draw the order from its prior: recover
    the order, and predict from the same model written with `EPL` and a `ReferenceOrder`.

    Parameters
    ----------
    p : tensor_like of shape (K,) or (N, K), optional
        Positive supports, on any scale.
    logit_p : tensor_like of shape (K,) or (N, K), optional
        The logs of the supports, instead of `p`.
    p_top : float or tensor_like of shape (K - 1,), default 0.5
        The prior probability of a top choice at each stage.
    """

    rv_type = MarginalEPLRV
    rv_op = MarginalEPLRV.rv_op

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("total_size") is not None:
            raise ValueError(
                "MarginalEPL is one observation of the whole sample, so a part of it cannot be "
                "scaled up by `total_size`. For minibatches use EPL with a fixed `rho`."
            )
        if isinstance(data := kwargs.get("observed"), Rankings):
            kwargs["observed"] = complete_orderings(data)
        observed = kwargs.get("observed")
        if (values := known_value(before_cast(observed))) is not None:
            logits = as_logits(args[0] if args else kwargs.get("p"), kwargs.get("logit_p"))
            orderings = check_orderings(values, n_items=known_shape(logits)[-1])
            _check_complete(orderings)
            if values is observed:
                kwargs["observed"] = orderings
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls, p: Any = None, *, logit_p: Any = None, p_top: Any = 0.5, **kwargs: Any
    ) -> TensorVariable:
        logits = as_logits(p, logit_p)
        *leading, n_items = known_shape(logits)
        shape = kwargs.get("shape")
        if shape is None and leading:
            n_rankings = logits.shape[-2]
        elif isinstance(shape, tuple | list) and len(shape) >= 2:
            n_rankings = shape[-2]
        else:
            raise ValueError(
                "MarginalEPL is a whole sample, of shape (rankings, items). Give it `observed`, "
                '`shape=(N, K)` or dims=("ranker", "place").'
            )
        check_last_axis(shape, n_items, "place")
        if (
            leading
            and leading[-1] not in (None, 1)
            and known_value(n_rankings) not in (None, leading[-1])
        ):
            raise ValueError(
                f"The supports have {leading[-1]} rows, for {known_value(n_rankings)} rankings. "
                "Give them one row for all rankings, or one for each."
            )
        p_top = as_p_top(p_top, logits.shape[-1] - 1 if n_items is None else n_items - 1)
        count = pt.as_tensor_variable(n_rankings).astype("int64")
        return super().dist([pt.atleast_2d(logits), p_top, count], **kwargs)

    def support_point(
        rv: TensorVariable, size: Any, logits: Any, p_top: Any, n_rankings: Any
    ) -> Any:
        shape = _sample_shape(size, logits, p_top, n_rankings)
        keys = pt.broadcast_to(spread(logits, shape[:-1]), shape)
        return _orderings(keys, p_top >= 0.5)

    def logp(value: TensorVariable, logits: Any, p_top: Any, n_rankings: Any) -> TensorVariable:
        inputs = value.astype("int64"), logits.astype("float64"), p_top.astype("float64")
        is_single = value.ndim == logits.ndim == p_top.ndim + 1 == 2
        op = MarginalLogLikelihood() if is_single else Blockwise(MarginalLogLikelihood())
        return check_parameters(
            op(*inputs)[0].astype(logits.dtype),
            pt.abs(logits) < np.inf,
            p_top >= 0,
            p_top <= 1,
            msg="0 < p < inf, 0 <= p_top <= 1",
        )
