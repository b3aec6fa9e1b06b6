"""The engine as a step method, for the options that only `pm.sample` has."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.transforms import LogOddsTransform, LogTransform, SimplexTransform
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

from pymc_epl.inference.chain import Chain, Statistics
from pymc_epl.inference.target import EngineTarget, find_modes
from pymc_epl.models.description import Description
from pymc_epl.step.sweeps.watch import reported

_KINDS = {"n_steps": np.int64, "diverging": np.bool_}
STATISTICS = {name: _KINDS.get(name, np.float64) for name in (*Statistics._fields, "log_posterior")}


def _transformed(values: np.ndarray, transform: Any) -> np.ndarray:
    if isinstance(transform, LogOddsTransform):
        return np.log(values) - np.log1p(-values)
    if isinstance(transform, SimplexTransform):
        return np.log(values[:-1]) - np.log(values).mean()
    return np.log(values) if isinstance(transform, LogTransform) else values


class EngineStep(BlockedStep):
    """Updates every variable of a description's model, if nothing has been added to it.

    A chain starts at one of the modes that a search has found, whatever PyMC's initial point.
    """

    name = "engine"
    stats_dtypes_shapes = {name: (kind, ()) for name, kind in STATISTICS.items()}  # noqa: RUF012

    def __init__(
        self,
        vars: list[Any],
        *,
        model: pm.Model,
        description: Description,
        target: EngineTarget,
        accept: float,
    ) -> None:
        self.vars, self._description, self._target, self._accept = vars, description, target, accept
        self._values = {
            rv.name: (model.rvs_to_values[rv], model.rvs_to_transforms[rv]) for rv in model.free_RVs
        }
        self.modes = find_modes(target)
        self.set_rng(None)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, as PyMC 5 does it."""
        self.rng, self.tune = get_random_generator(rng, copy=False), True
        self._chain: Chain | None = None

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, as PyMC 6 does it."""
        self.set_rng(rng)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        if self._chain is None:
            start = int(self.rng.integers(len(self.modes.whole.modes)))
            self._chain = Chain(self._target, self.modes, self.rng, self._accept, start)
        chain, point = self._chain, dict(point)
        figures = chain.statistics(chain.sweep(tuning=self.tune))._asdict()
        state: tuple[Any, ...] = chain.point.copy(), chain.sds, chain.rho, chain.shared
        variables = self._description.variables(*(own[None, None] for own in state))
        for name, (value, transform) in self._values.items():
            own = _transformed(variables[name][1][0, 0], transform)
            point[value.name] = np.array(own, value.dtype).reshape(point[value.name].shape)
        mass = reported(figures["unvisited_mass"], self.modes.expected.is_checked)
        figures |= {"unvisited_mass": np.nan if self.tune else mass, "log_posterior": figures["lp"]}
        return point, [figures]
