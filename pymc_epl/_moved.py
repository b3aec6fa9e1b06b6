"""Modules and classes of past releases that pickles and imports name, and where they are now."""

import importlib
import sys
from types import ModuleType
from typing import Any

MOVED = {
    "fit": "models.standard",
    "comparison": "models.comparison",
    "example": "models.example",
    "recover": "analysis.draws.recover",
    "relabel": "analysis.draws.relabel",
    "analysis.bayes_factors": "analysis.checks.bayes_factors",
    "analysis.convergence": "analysis.checks.convergence",
    "analysis.loo": "analysis.checks.loo",
    "analysis.predictive": "analysis.checks.predictive",
    "analysis.reading": "analysis.draws.reading",
    "analysis.draws.likings": "analysis.draws.utilities",
    "analysis.given_order": "analysis.tables.given_order",
    "analysis.orders": "analysis.tables.orders",
    "analysis.pointwise": "analysis.tables.pointwise",
    "analysis.preferences": "analysis.tables.preferences",
    "core.posterior": "core.targets.posterior",
    "step.watch": "step.sweeps.watch",
    "core.modes.charts": "core.modes.joint",
    "core.modes.cover": "core.modes.independence",
    "core.modes.peaks": "core.modes.mixture",
    "core.targets.slot": "core.targets.order_block",
    "moves._chart_jump": "moves._joint_jump",
    "moves._cover_draw": "moves._independence",
    "step.graph.units": "step.graph.conjugate",
    "step.sweeps.chain": "step.sweeps.state",
}
# The classes in a pickled `EPLStep`, by the module that holds them now.
RENAMED = {
    "core.modes.audit": {"Peak": "AuditMode"},
    "core.modes.independence": {"Cover": "IndependenceProposal"},
    "core.modes.joint": {"Chart": "JointLaplaceMixture"},
    "core.modes.mixture": {"Peak": "MixtureMode"},
    "core.targets.order_block": {"Slot": "OrderBlock"},
    "moves._independence": {"CoverDraw": "IndependenceSampler"},
    "moves._joint_jump": {"ChartJump": "JointJump"},
    "step.graph.conjugate": {"Family": "ConjugateVariable", "_Unit": "ConjugateBlock"},
    "step.graph.structure": {"Term": "RankingTerm"},
    "step.sweeps.guard": {"Doubt": "ModeVisits"},
    "step.sweeps.state": {"Chain": "ChainState", "FamilyChain": "VariableChain"},
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that scan `sys.modules` ask for `__file__` and the like, and must import nothing.
        if name.startswith("__"):
            raise AttributeError(name)
        home = MOVED[self.__name__.removeprefix("pymc_epl.")]
        name = RENAMED.get(home, {}).get(name, name)
        return getattr(importlib.import_module(f"pymc_epl.{home}"), name)


def keep_old_names(module: str) -> None:
    """For a module that stayed where it was, and so has no forwarder."""
    known = vars(sys.modules[module])
    known |= {old: known[new] for old, new in RENAMED[module.removeprefix("pymc_epl.")].items()}


def keep_old_paths(package: str = "") -> None:
    """Make them importable, and those of a sub-`package` its attributes too."""
    for old in MOVED:
        name = f"pymc_epl.{old}"
        forwarder = sys.modules.setdefault(name, _Forwarder(name))
        parent, _, child = old.rpartition(".")
        if package and parent == package:
            setattr(sys.modules[f"pymc_epl.{package}"], child, forwarder)
