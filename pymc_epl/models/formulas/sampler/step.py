"""The formula's sampler as a step method of PyMC."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

from pymc_epl.analysis.draws.design import Design
from pymc_epl.core.dense import Dense
from pymc_epl.models.formulas.sampler.atlas import survey
from pymc_epl.models.formulas.sampler.chain import Chain
from pymc_epl.models.formulas.sampler.orders import orders_of
from pymc_epl.models.formulas.sampler.prior import Prior
from pymc_epl.models.formulas.sampler.visits import Visits, covers_all_modes, first_place_masses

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
        (whole, *alone), self._sds = survey(design, data, space, self._prior)
        self._charts = [whole, *(chart for chart in alone if len(chart.peaks) > 1)]
        self._expected = first_place_masses(whole, alone), covers_all_modes(whole, alone)
        self.set_rng(None)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, as PyMC 5 does it."""
        self.rng, self.tune = get_random_generator(rng, copy=False), True
        self._chain: Chain | None = None
        self._visits = Visits(*self._expected)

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
            self._visits.note(chain.arranged.orders)
        figures = chain.log_posterior(), chance, chain.step_size, self._visits.unvisited_mass
        return point, [dict(zip(_STATISTICS, figures, strict=True))]
