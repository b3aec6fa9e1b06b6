"""Sampling the model of a formula, and checking the draws."""

import warnings
from typing import Any

import pymc as pm

from pymc_epl._compat import groups_of
from pymc_epl.analysis.checks.coefficients import coefficient_problems
from pymc_epl.analysis.checks.convergence import GROUPS_CHECKED_KEY, ConvergenceWarning, diagnostics
from pymc_epl.analysis.draws.by_formula import read_by_formula
from pymc_epl.analysis.draws.design import Design
from pymc_epl.analysis.draws.standard import NOTE_KEY, PROBLEM_KEY, reading_marks
from pymc_epl.data import Rankings
from pymc_epl.models.formulas.sampler.prior import is_supported
from pymc_epl.models.formulas.sampler.step import FormulaStep
from pymc_epl.models.orders import OrderChoice
from pymc_epl.models.sampling import sample, survived, warnings_not_raised
from pymc_epl.models.step_options import given, without

_RANKERS_CHECKED = 30
# These are about PyMC's own steps, so they get them.
_FOR_OTHER_STEPS = ("step", "nuts_sampler", "nuts", "init", "initvals", "start", "epl")
_TUNE, _TARGET_ACCEPT = 300, 0.85


def _with_step(
    model: pm.Model, design: Design, data: Rankings, options: dict[str, Any]
) -> dict[str, Any]:
    if options.keys() & _FOR_OTHER_STEPS or not is_supported(model, design.outline.terms):
        return options
    reason = "the formula's own sampler compiles no graph"
    options = {"tune": _TUNE} | without(options, ["compile_kwargs", "backend"], reason)
    target = options.pop("target_accept", _TARGET_ACCEPT)
    step = FormulaStep(
        model.value_vars, model=model, design=design, data=data._dense, target_accept=target
    )
    return options | {"step": step}


def fit_formula(
    model: pm.Model, design: Design, data: Rankings, choice: OrderChoice, options: dict[str, Any]
) -> Any:
    with warnings_not_raised():
        idata = sample(model, _with_step(model, design, data, given(options)))
        idata.posterior.attrs |= reading_marks(data) | {GROUPS_CHECKED_KEY: 1}
        if choice.note:
            idata.posterior.attrs[NOTE_KEY] = choice.note
        with survived("checking them with epl.analysis.diagnostics", idata):
            groups = groups_of(idata)
            found = diagnostics(read_by_formula(groups, most_rankers=_RANKERS_CHECKED))
            for problem in (*found.problems, *coefficient_problems(groups)):
                if problem != idata.posterior.attrs.get(PROBLEM_KEY):
                    warnings.warn(problem, ConvergenceWarning, stacklevel=3)
    return idata
