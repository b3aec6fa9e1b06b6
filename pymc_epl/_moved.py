"""Module paths of release 0.1 that users' pickles and imports name, and where their code is."""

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
    "analysis.given_order": "analysis.tables.given_order",
    "analysis.orders": "analysis.tables.orders",
    "analysis.pointwise": "analysis.tables.pointwise",
    "analysis.preferences": "analysis.tables.preferences",
    "core.posterior": "core.targets.posterior",
    "step.watch": "step.sweeps.watch",
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that scan `sys.modules` ask for `__file__` and the like, and must import nothing.
        if name.startswith("__"):
            raise AttributeError(name)
        home = MOVED[self.__name__.removeprefix("pymc_epl.")]
        return getattr(importlib.import_module(f"pymc_epl.{home}"), name)


def keep_old_paths(package: str = "") -> None:
    """Make them importable, and those of a sub-`package` its attributes too."""
    for old in MOVED:
        name = f"pymc_epl.{old}"
        forwarder = sys.modules.setdefault(name, _Forwarder(name))
        parent, _, child = old.rpartition(".")
        if package and parent == package:
            setattr(sys.modules[f"pymc_epl.{package}"], child, forwarder)
