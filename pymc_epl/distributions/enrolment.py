"""A stand-in for `EPLStep` among PyMC's steps, until that is imported and takes its place.

The package is imported lazily, and a model may be unpickled without it. Left to itself, PyMC would
give an order to Metropolis, which never moves it.
"""

import importlib
from typing import Any

from pymc.step_methods import STEP_METHODS


def _step() -> Any:
    return importlib.import_module("pymc_epl.step.method").EPLStep


class _StandIn:
    name = "epl"

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return _step()(*arguments, **options)

    @classmethod
    def _competence(cls, *arguments: Any) -> Any:
        return _step()._competence(*arguments)


def enrol(step: type) -> None:
    STEP_METHODS[:] = [*(known for known in STEP_METHODS if known is not _StandIn), step]


enrol(_StandIn)
