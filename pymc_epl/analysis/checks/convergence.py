"""Convergence checks that suit a permutation: can these draws be trusted?"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_epl.analysis.checks.series import varying_variables
from pymc_epl.analysis.draws.chain_statistics import MIN_DRAWS, effective_size, r_hat, slowest
from pymc_epl.analysis.draws.reading import read_draws
from pymc_epl.analysis.draws.record import Draws, Part
from pymc_epl.analysis.draws.standard import PROBLEM_KEY, is_standard
from pymc_epl.analysis.tables.wording import as_places, ordinal, stacked
from pymc_epl.core.text import printable
from pymc_epl.step.sweeps.watch import UNSETTLED, WORRYING_MASS, is_unsettled, reported

MAX_R_HAT = 1.05
MIN_ESS = 100
_RARE = 0.02  # an event this rare has a small absolute error however slowly it mixes
_ORDERS_LISTED = 5
_FIRST_CHOICE = "first choice"
GROUPS_CHECKED_KEY = "epl_groups_checked"


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What `diagnostics` found.

    Attributes
    ----------
    quantities : DataFrame
        ``r_hat``, ``ess`` and a ``verdict``: "ok", "poor", "certain" (the same in every draw),
        "nearly certain" (in over 98% of them), "fixed" (by the model) or, with too few draws,
        "not checked".
    chains : DataFrame
        By chain: ``mode_switches`` (changes of the place filled first), ``order_changes``,
        ``orders_visited``, the ``first_choice_share`` of the most probable first place, and the
        sampler's last ``unvisited_mass`` if it recorded one: NaN where it made no such check.
    problems : tuple of str
        What is wrong and what to do. Empty if nothing was found.
    unchecked : tuple of str
        The checks that were not made, so that their problems could not be found.
    """

    quantities: pd.DataFrame
    chains: pd.DataFrame
    problems: tuple[str, ...]
    unchecked: tuple[str, ...] = ()


def _is_nearly_certain(series: np.ndarray) -> bool:
    if series.dtype.kind == "f":
        return False
    return bool((series != np.quantile(series.astype(int), 0.5, method="lower")).mean() <= _RARE)


def _judge(series: list[np.ndarray], constant: str = "certain") -> tuple[float, float, str]:
    """The worst R-hat and ESS among some (chain, draw) series, and the verdict on them."""
    n_draws = series[0].shape[1]
    varying = [each for each in series if (each != each.flat[0]).any()]
    if n_draws < MIN_DRAWS and (varying or constant != "fixed"):
        return np.nan, np.nan, "not checked"
    if not varying:
        return 1.0, float(series[0].size), constant
    telling = [each for each in varying if not _is_nearly_certain(each)]
    # Whole numbers are ranked, as any other numbers are.
    judged = [each if each.dtype == bool else each.astype(float) for each in telling or varying]
    worst, size = max(map(r_hat, judged)), min(map(effective_size, judged))
    if not telling:
        return worst, size, "nearly certain"
    # R-hat of independent draws scatters by about 1 / n.
    is_poor = worst > max(MAX_R_HAT, 1 + 6 / n_draws) or size < MIN_ESS
    return worst, size, "poor" if is_poor else "ok"


def _usual(values: np.ndarray) -> np.ndarray:
    return values == np.bincount(values.ravel()).argmax()


def _usual_at(orders: np.ndarray, shares: np.ndarray, stage: int) -> np.ndarray:
    """Which of the orders fill the usual place at this stage."""
    places, which = np.unique(orders[:, stage], return_inverse=True)
    return orders[:, stage] == places[np.bincount(which, shares).argmax()]


def _part_rows(part: Part) -> Iterator[tuple[str, tuple[float, float, str]]]:
    orders, index, shares = part.visits
    constant = "fixed" if part.is_fixed else "certain"
    first, n_stages = part.rho[..., 0], part.n_stages if len(orders) > 1 else 1
    yield _FIRST_CHOICE, _judge([first == place for place in np.unique(first)], constant)
    for rank, order in enumerate(orders[:_ORDERS_LISTED]):
        if shares[rank] > _RARE:
            yield f"order {as_places(order)}", _judge([index == rank], constant)
    stages = {_usual_at(orders, shares, stage).tobytes() for stage in range(n_stages)}
    events = [np.frombuffer(is_usual, bool)[index] for is_usual in stages]
    yield "stages (worst)", _judge(events, constant)
    yield "supports (worst)", _judge([part.p[..., at] for at in slowest(part.p)], "fixed")


def _variable_rows(draws: Draws) -> Iterator[tuple[str, tuple[float, float, str]]]:
    """Each variable of `to_arviz`, unless the rows of the supports and weights are its own."""
    is_covered = is_standard(draws.groups)
    for name, variable in varying_variables(draws).items():
        values = variable.values.reshape(*draws.shape, -1)
        if (is_covered and name in ("p", "w")) or not np.isfinite(values).all():
            continue
        series = [values[..., at] for at in slowest(values, in_logs=False)]
        label = name if values.shape[-1] == 1 else f"{name} (worst)"
        yield f"variable {label}", _judge(series)


def _quantities(draws: Draws) -> pd.DataFrame:
    rows = {}
    if (log_posterior := draws.statistic("log_posterior", "lp")) is not None:
        rows["log posterior"] = _judge([log_posterior])
    if draws.weights is not None:
        rows["weights (worst)"] = _judge(list(np.moveaxis(draws.weights, -1, 0)), "fixed")
    for part in draws.parts:
        rows |= {_prefix(draws, part) + name: row for name, row in _part_rows(part)}
    rows |= _variable_rows(draws)
    index = pd.Index(list(rows), name="quantity")
    return pd.DataFrame(list(rows.values()), index, ["r_hat", "ess", "verdict"])


def _prefix(draws: Draws, part: Part) -> str:
    return f"{draws.part_name} {part.label}: " if len(draws.parts) > 1 else ""


def _unvisited(draws: Draws) -> np.ndarray | None:
    """Each chain's last `unvisited_mass`, with NaN where older results hold 0 for no check."""
    stats = draws.groups.get("sample_stats", xr.Dataset())
    if "unvisited_mass" not in stats or stats["unvisited_mass"].ndim != 2:
        return None
    values = stats["unvisited_mass"].transpose("chain", "draw").values
    if values.shape != draws.shape:
        return None
    posterior = draws.groups["posterior"]
    # Only the formula's own step records no move's acceptance.
    by_formula_step = not any(str(name).startswith("accept_") for name in stats)
    has_groups = by_formula_step and posterior.sizes.get("order_group", 1) > 1
    is_blind = has_groups and GROUPS_CHECKED_KEY not in posterior.attrs
    is_mixture = draws.weights is not None or "search_repeats" in stats
    is_checked = not is_blind and (not is_mixture or "audit_starts" in stats)
    return np.array([reported(float(mass), is_checked) for mass in values[:, -1]])


def _chains(draws: Draws, part: Part) -> pd.DataFrame:
    index, first = part.visits.which, part.rho[..., 0]
    columns = {
        "mode_switches": np.count_nonzero(np.diff(first), axis=1),
        "order_changes": np.count_nonzero(np.diff(index), axis=1),
        "orders_visited": [len(np.unique(chain)) for chain in index],
        "first_choice_share": _usual(first).mean(axis=1),
    }
    if (unvisited := _unvisited(draws)) is not None:
        columns["unvisited_mass"] = unvisited
    return pd.DataFrame(columns, pd.Index(draws.groups["posterior"]["chain"].values, name="chain"))


def _disagreement(draws: Draws, part: Part) -> str | None:
    first = part.rho[..., 0]
    place = max(np.unique(first), key=lambda place: np.ptp((first == place).mean(axis=1)))
    shares = (first == place).mean(axis=1)
    if np.ptp(shares) < 0.2:
        return None
    where = f" of {draws.part_name} {printable(part.label)}" if len(draws.parts) > 1 else ""
    return (
        f"The chains disagree on the first choice{where}: "
        f"they fill the {ordinal(place)} place first in {shares.min():.0%} to {shares.max():.0%} "
        "of their draws. Do not trust the probabilities of the orders yet."
    )


def _missed_modes(draws: Draws, remedy: str) -> Iterator[str]:
    repeats = draws.statistic("search_repeats")
    if repeats is not None and is_unsettled(repeats.min()):
        yield UNSETTLED
    if (last := _unvisited(draws)) is not None and (last >= WORRYING_MASS).any():
        yield (
            f"{np.sum(last >= WORRYING_MASS)} of {len(last)} chains never visited a mode that "
            f"holds about {np.nanmax(last):.0%} of the posterior by Laplace's method. Do not "
            f"trust the probabilities of the orders yet. {remedy}"
        )


def _unchecked(draws: Draws) -> Iterator[str]:
    if draws.shape[1] < MIN_DRAWS:
        yield "R-hat and ESS were not checked, as the draws are too few."
    last = _unvisited(draws)
    if last is None:
        is_open = draws.weights is not None or not all(part.is_fixed for part in draws.parts)
    else:
        is_open = bool(np.isnan(last).any())
    if is_open:
        repeats = draws.statistic("search_repeats")
        yield (
            "Whether the chains visited every mode was not checked, and R-hat cannot see one that "
            "all of them miss."
            + " Only the search for the best mode was repeated."
            * (repeats is not None)
        )


def _problems(draws: Draws, quantities: pd.DataFrame) -> Iterator[str]:
    remedy = "Raise `tune` and `draws`, and keep ModeJump among the moves."
    if draws.shape[1] < MIN_DRAWS:
        yield f"{draws.shape[1]} draws a chain are too few to check. Raise `draws`."
        yield from _missed_modes(draws, remedy)
        return
    if draws.weights is not None:
        remedy = (
            "Raise `tune` and `draws`, or use fewer components. If the model is your own, "
            "relabel its components first."
        )
    poor = quantities[quantities["verdict"] == "poor"]
    for part in draws.parts:
        if _prefix(draws, part) + _FIRST_CHOICE in poor.index and (
            found := _disagreement(draws, part)
        ):
            yield f"{found} {remedy}"
    if len(poor):
        names = ", ".join(printable(name, 60) for name in poor.index[:3])
        more = f" and {len(poor) - 3} more" if len(poor) > 3 else ""
        yield (
            f"Too few effective draws, or chains that differ, for {names}{more}: R-hat is up to "
            f"{poor['r_hat'].max():.2f} (limit {MAX_R_HAT}) and ESS down to "
            f"{poor['ess'].min():.0f} (limit {MIN_ESS}). {remedy}"
        )
    yield from _missed_modes(draws, remedy)
    diverging = draws.statistic("diverging")
    stats = draws.groups.get("sample_stats", ())
    # Our own paths are often long on purpose, and their short ones reach where those diverge.
    is_own = {"log_posterior", "n_steps"} <= set(stats) and "tree_depth" not in stats
    if diverging is not None and diverging.mean() > _RARE * is_own:
        sampler = "Hamiltonian steps" if is_own else "NUTS"
        yield f"{sampler} diverged in {diverging.sum():.0f} draws. Raise `target_accept`."
    if (beside := draws.statistic("epl_diverging")) is not None and beside.mean() > _RARE:
        yield f"EPLStep's Hamiltonian steps diverged in {beside.sum():.0f} draws. Raise `tune`."


def diagnostics(idata: Any, *, model: pm.Model | None = None) -> Diagnostics:
    """R-hat and ESS of the log posterior, the orders and every variable, and each chain's travels.

    They are ArviZ's, and cover all that `to_arviz` keeps. A quantity is poor if its R-hat is over
    1.05 or its ESS under 100. Of more than 24 entries, only those that move least from draw to draw
    and differ most between half chains are judged.

    Parameters
    ----------
    idata : InferenceData, DataTree or Draws
    model : pm.Model, optional
        See `read_draws`.

    Returns
    -------
    Diagnostics
        With the tables ``quantities`` and ``chains``, and the ``problems`` in words.
    """
    draws = read_draws(idata, model=model)
    quantities = _quantities(draws)
    chains = stacked(draws, draws.parts, [_chains(draws, part) for part in draws.parts])
    noted = [draws.groups["posterior"].attrs.get(PROBLEM_KEY), *(p.problem for p in draws.parts)]
    problems = dict.fromkeys([*map(str, filter(None, noted)), *_problems(draws, quantities)])
    return Diagnostics(quantities, chains, tuple(problems), tuple(_unchecked(draws)))


def warn_if_unreliable(idata: Any, *, model: pm.Model | None = None) -> None:
    """Give a `ConvergenceWarning` for each problem, attributed to the caller's caller."""
    draws = read_draws(idata, model=model)  # What it and the sampling note has had its warning.
    for problem in _problems(draws, _quantities(draws)):
        warnings.warn(problem, ConvergenceWarning, stacklevel=3)
