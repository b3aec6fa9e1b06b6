"""Reading a result without its model, from the names of its variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_epl.analysis.draws.record import Draws, item_names, make_part, values_of, without_repeats
from pymc_epl.analysis.draws.standard import is_standard, stored_space
from pymc_epl.analysis.draws.underflow import flushed
from pymc_epl.core.dense import Dense
from pymc_epl.core.modes.supports import SupportProblem
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.algebra import is_permutation
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.ragged import Ragged, are_draws, as_dense
from pymc_epl.core.targets.posterior import Posterior, SupportPrior
from pymc_epl.core.types import Floats
from pymc_epl.core.validation import check_orderings
from pymc_epl.distributions import ragged
from pymc_epl.distributions.observed import stored_name
from pymc_epl.distributions.parameters import check_order

PASS_THE_MODEL = "Pass the model that was sampled, as model=."
_OR_NAME_THEM = (
    f"{PASS_THE_MODEL} Or name the variables, as in "
    'epl.analysis.read_draws(idata, p="theta", rho="order"), and pass on what that returns.'
)


def _observed(groups: dict[str, xr.Dataset], var_name: str | None, n_items: int) -> Dense:
    observed = groups.get("observed_data", xr.Dataset())
    names = [name for name in observed.data_vars if var_name in (None, name)]
    if len(names) != 1:
        raise ValueError(
            f"The result's observed variables are {list(observed.data_vars)}, and var_name is "
            f"{var_name!r}. Name the rankings with read_draws(idata, var_name=...), or pass model=."
        )
    values = np.atleast_2d(observed[names[0]].values)
    if values.ndim > 2:
        raise ValueError(
            f"`{names[0]}` has groups, as its shape is {values.shape}. {PASS_THE_MODEL}"
        )
    constants = groups.get("constant_data", xr.Dataset())
    if stored_name(str(names[0]), "slots") in constants:
        raise ValueError(f"`{names[0]}` holds ranks of the items shown. {PASS_THE_MODEL}")
    shown, tiers, weights = (
        constants.get(stored_name(str(names[0]), field)) for field in Dense._fields[1:]
    )
    shown = constants.get("available") if shown is None else shown
    if shown is None and (values < 0).any() and not is_standard(groups):
        raise ValueError(
            f"`{names[0]}` has empty places, and the result does not say whether their items were "
            f"unreported or never shown. {PASS_THE_MODEL}"
        )
    available = np.broadcast_to(True if shown is None else shown.values.astype(bool), values.shape)
    orderings = check_orderings(values, n_items=n_items, available=available)
    design = [None if own is None else own.values for own in (tiers, weights)]
    return Dense.of(orderings, available, *design)


def read_data(groups: dict[str, xr.Dataset], var_name: str | None, items: Sequence[str]) -> Draws:
    """All that a result says of itself, with no parts yet."""
    data: Dense | Ragged
    if ragged.is_stored(groups):
        data = ragged.stored_rankings(groups, len(items))
    else:
        data = _observed(groups, var_name, len(items))
    ties = values_of(groups["posterior"], "tie") if are_draws(data) else None
    name = var_name or next(map(str, groups.get("observed_data", ())), "y")
    return Draws(groups, tuple(items), data, (), ties=ties, var_name=name)


def _logits(posterior: xr.Dataset, name: str, *, is_log: bool) -> Floats:
    values = flushed(values_of(posterior, name)).astype(np.float64)
    is_bad = ((values < 0) & (not is_log)) | ~np.isfinite(values).any()
    if values.ndim < 3 or is_bad.any():
        fault = f"holds {values[is_bad][0]:.3g}" if is_bad.any() else "is a scalar"
        raise ValueError(
            f"`{name}` {fault}, so it is not the supports. If it holds their logs, use "
            f"read_draws(idata, logit_p={name!r}). {PASS_THE_MODEL}"
        )
    with np.errstate(divide="ignore"):
        return values if is_log else np.log(values)


def _orders(posterior: xr.Dataset, rho: Any) -> np.ndarray:
    if not isinstance(rho, str):
        check_order(rho)
        sizes = posterior.sizes["chain"], posterior.sizes["draw"]
        return np.broadcast_to(rho, (*sizes, *np.shape(rho)))
    orders = values_of(posterior, rho)
    if orders.ndim < 3 or not is_permutation(without_repeats(orders)).all():
        raise ValueError(f"`{rho}` does not hold orders of 0-based places. {_OR_NAME_THEM}")
    return orders


def read_by_name(
    groups: dict[str, xr.Dataset],
    var_name: str | None,
    p: str | None,
    logit_p: str | None,
    rho: Any,
    w: str | None,
) -> Draws:
    posterior = groups["posterior"]
    if (p is None) == (logit_p is None) or rho is None:
        raise ValueError(
            "Name exactly one of `p` and `logit_p`, and give `rho`: a variable's name, or the "
            "fixed order itself, such as [0, 1, 2] for plain Plackett-Luce."
        )
    supports = str(p or logit_p)
    logits, orders = _logits(posterior, supports, is_log=p is None), _orders(posterior, rho)
    weights = None if w is None else values_of(posterior, w)
    if weights is not None and not (
        weights.ndim == 3 and (weights >= 0).all() and np.allclose(weights.sum(axis=-1), 1)
    ):
        raise ValueError(f"`{w}` does not hold mixture weights that sum to one. {PASS_THE_MODEL}")
    n_items = logits.shape[-1]
    whole = (*(logits.shape[:2] if weights is None else weights.shape), n_items)
    if logits.shape != whole or orders.shape not in (whole, (*whole[:2], n_items)):
        raise ValueError(
            f"A draw of `{supports}` has shape {logits.shape[2:]} and one of the order "
            f"{orders.shape[2:]}, so the result does not say who follows which. {PASS_THE_MODEL}"
        )
    draws = read_data(groups, var_name, item_names(posterior, supports, n_items))
    space = stored_space(groups, n_items)
    logits = logits.reshape(*whole[:2], -1, n_items)
    orders = np.broadcast_to(orders.reshape(*whole[:2], -1, n_items), logits.shape)
    labels: list[Any] = [None]
    if w is not None:
        labels = posterior[posterior[w].transpose("chain", "draw", ...).dims[-1]].values.tolist()
    parts = tuple(
        make_part(
            label,
            orders[:, :, index],
            logits[:, :, index, None],
            draws.data,
            is_fixed=space.is_fixed or not isinstance(rho, str),
            is_unrestricted=not space.is_top_or_bottom,
        )
        for index, label in enumerate(labels)
    )
    return replace(draws, parts=parts, weights=weights)


def read_by_convention(groups: dict[str, xr.Dataset], var_name: str | None) -> Draws:
    """A result with nothing in it but variables named as the arguments of EPL."""
    names = set(groups["posterior"].data_vars)
    if names not in ({"p", "rho"}, {"logit_p", "rho"}):
        raise ValueError(
            f"The posterior holds {sorted(map(str, names))}, which does not settle the supports "
            f"and the reference order. {_OR_NAME_THEM}"
        )
    p, logit_p = ("p", None) if "p" in names else (None, "logit_p")
    draws = read_by_name(groups, var_name, p, logit_p, "rho", None)
    if not _explains_data(draws):
        raise ValueError(
            f"Read as the arguments of EPL, `{p or logit_p}` and `rho` fit the rankings poorly, so "
            f"the model may use them in another way. {_OR_NAME_THEM}"
        )
    return draws


def _explains_data(draws: Draws) -> bool:
    """Whether some chain ends about as near the best supports for its order as a draw should."""
    [part] = draws.parts
    rows = Observations.of(as_dense(draws.data))
    prior = SupportPrior(np.ones(draws.n_items))
    for log_p, rho in zip(part.log_p[:, -1], part.rho[:, -1], strict=True):
        posterior = Posterior(rows, Listed(rho), prior)
        problem = SupportProblem(posterior, np.random.default_rng(0))
        mode = np.append(problem.fit(rho, np.zeros(draws.n_items - 1)).mode, 0.0)
        # A draw falls short by half a chi-squared variable with K - 1 degrees of freedom.
        shortfall = rows.log_likelihood(mode[None], rho) - rows.log_likelihood(log_p, rho)
        if shortfall < 8 + draws.n_items:
            return True
    return False
