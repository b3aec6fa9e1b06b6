"""A trace of the standard model that needs no compiled graph, which would outlast a small fit."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_epl.core.arrays import from_simplex


class _Trace(pm.backends.NDArray):
    def setup(self, *arguments: Any, **options: Any) -> None:
        # PyMC gives each chain a shallow copy, so all of them would write to the same arrays.
        self.samples: dict[str, np.ndarray] = {}
        super().setup(*arguments, **options)


def _shares(values: np.ndarray) -> np.ndarray:
    return from_simplex(values) if values.ndim == 2 else from_simplex(values[None])[0]


def standard_trace(model: pm.Model) -> Any:
    """For a model of Dirichlet variables and an order. For any other None: PyMC makes its own."""
    given = [value.name for value in model.value_vars]
    wanted = [variable.name for variable in model.unobserved_value_vars]
    if not all(name in given or f"{name}_simplex__" in given for name in wanted):
        return None
    plan = [
        (name in given, given.index(name if name in given else f"{name}_simplex__"))
        for name in wanted
    ]

    def values(*point: np.ndarray) -> list[np.ndarray]:
        return [point[at] if is_given else _shares(point[at]) for is_given, at in plan]

    start = model.initial_point(random_seed=0)
    first = dict(zip(wanted, values(*(start[name] for name in given)), strict=True))
    return _Trace(
        model=model,
        fn=values,
        var_shapes={name: own.shape for name, own in first.items()},
        var_dtypes={
            name: start[given[at]].dtype for name, (_, at) in zip(wanted, plan, strict=True)
        },
    )
