"""The formula's sampler as a step method of PyMC."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

from pymc_epl.analysis.draws.design import Design, direction
from pymc_epl.core.dense import Dense
from pymc_epl.models.formulas.sampler.atlas import survey
from pymc_epl.models.formulas.sampler.chain import Chain
from pymc_epl.models.formulas.sampler.orders import orders_of
from pymc_epl.models.formulas.sampler.prior import Prior

_STATISTICS = ("log_posterior", "acceptance_rate", "step_size", "unvisited_mass")


class FormulaStep(BlockedStep):
    """Updates every variable of the model that `formula_model` made, if nothing has been added.

    A chain starts at one of the modes that a search has found, whatever PyMC's initial point.
    """

    name = "formula"
    stats_dtypes_shapes = dict.fromkeys(_STATISTICS, (np.float64, ()))

    def __init__(
        self, vars: list[Any], *, model: pm.Model, design: Design, data: Dense, target_accept: float
    ) -> None:
        self.vars, self._outline, self._target = vars, design.outline, target_accept
        self._values = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        self._prior = Prior(model, design.outline.terms)
        space = orders_of(design.outline, max(2, int(data.available.sum(axis=1).max())))
        self._charts, self._sds = survey(design, data, space, self._prior)
        whole = self._charts[0]
        sides = direction(np.array([peak.orders[0] for peak in whole.peaks]), space.n_stages)
        is_shared = whole.data.n_groups == 1
        self._masses = {side: whole.masses @ (sides == side) * is_shared for side in (1, -1)}
        self.set_rng(None)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, as PyMC 5 does it."""
        self.rng, self.tune = get_random_generator(rng, copy=False), True
        self._chain: Chain | None = None
        self._unvisited = dict(self._masses)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, as PyMC 6 does it."""
        self.set_rng(rng)

    def _variables(self, chain: Chain) -> dict[str, Any]:
        """On the scales on which PyMC samples them."""
        outline, space, sds = self._outline, chain.space, iter(chain.sds)
        found: dict[str, Any] = {"rho": space.whole(chain.arranged.orders, chain.shared, self.rng)}
        if outline.order_by is not None:
            chain.shared = space.pooled(found["rho"], self.rng)
            logs = np.log(chain.shared)
            if outline.orders is None:
                found["p_top"] = logs - np.log1p(-chain.shared)
            else:
                found["order_share"] = logs[:-1] - logs.mean()
        for term, columns in zip(outline.terms, self._prior.columns, strict=True):
            found[term.variable] = chain.point[columns] / (sd := next(sds) if term.by else 1.0)
            if term.by:
                found[term.sd_variable] = np.log(sd)
        return found

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, float]]]:
        if self._chain is None:
            self._chain = Chain(self._charts, self._prior, self._sds, self.rng)
        chain, point = self._chain, dict(point)
        chance = chain.sweep(self._target if self.tune else None)
        for name, values in self._variables(chain).items():
            value = self._values[name]
            point[value.name] = np.array(values, value.dtype).reshape(point[value.name].shape)
        if not self.tune:
            self._unvisited[direction(chain.arranged.orders[0], chain.space.n_stages)] = 0.0
        figures = chain.log_posterior(), chance, chain.step_size, max(self._unvisited.values())
        return point, [dict(zip(_STATISTICS, figures, strict=True))]
