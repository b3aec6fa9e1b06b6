"""The step method, and how it joins `pm.sample`."""

import math
import pickle
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_epl._compat import (
    StatsDtypes,
    outside_sampler,
    steps_beside,
)
from pymc_epl.distributions.enrolment import enrol
from pymc_epl.distributions.reference_order import WITHOUT_A_FREE_ORDER
from pymc_epl.inference.hmc import STATISTIC_TYPES
from pymc_epl.moves._base import Move, checked_moves
from pymc_epl.step.assignment import is_ranking, is_wanted, read_ownership, refusal_in_force
from pymc_epl.step.graph.ownership import OTHER, Choice, Ownership
from pymc_epl.step.graph.queries import Compiler, Point
from pymc_epl.step.graph.structure import is_order
from pymc_epl.step.sweeps.state import Iteration
from pymc_epl.step.sweeps.whole import Sweep


@dataclass_state
class EPLStepState(StepMethodState):
    tune: bool
    snapshot: bytes


class EPLStep(BlockedStep):
    """Sample reference orders, and the variables that set the supports.

    `pm.sample` chooses it whenever a `ReferenceOrder` is free. It reads the data and the priors
    from the model, and `kernels` says what it has found. Variables that it leaves stay with NUTS,
    and are carried along when it jumps between modes. Options for NUTS, such as `target_accept`,
    leave it only the orders and Gamma or Dirichlet supports.

    Parameters
    ----------
    vars : list of variables, optional
        By default all that it can update.
    moves : sequence of moves, optional
        The sweep, from `pymc_epl.moves`. By default all that suit the model, with the costly
        ones at a lower rate. With `moves`, it takes only orders and Gamma or Dirichlet supports.
    target_accept : float, default 0.85
        For its Hamiltonian steps.

    Notes
    -----
    `sample_stats` gets ``accept_<move>`` (NaN where a move did not run), ``log_posterior``, and
    ``unvisited_mass``: the estimated mass of the largest mode that the chain has not yet visited,
    or NaN where that was not checked. Hamiltonian steps add ``diverging``, ``energy``, ``n_steps``,
    ``acceptance_rate`` and ``step_size``, each with the prefix ``epl_`` where NUTS runs too.
    A mixture adds ``search_repeats``: how many searches ended at its best mode, and
    ``audit_starts``: how many starts the guard's own search had.
    """

    name = "epl"
    stats_dtypes = StatsDtypes()
    _state_class = EPLStepState
    _shared: list[tuple[list[Any], Any]] | None = None  # None in a past release's pickle
    _target_accept, _refusal, _is_default = 0.85, "it was made by a past release", False

    def __init__(
        self,
        vars: Sequence[Variable] | Variable | None = None,
        *,
        moves: Sequence[Move] | None = None,
        target_accept: float = 0.85,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
    ) -> None:
        self._model = model = pm.modelcontext(model)
        self._moves = checked_moves(moves)
        self._compiler = Compiler(model, compile_kwargs)
        if free := [rv.name for rv in model.free_RVs if is_ranking(rv)]:
            raise ValueError(
                f"`{free[0]}` is a ranking with no data, which pm.sample cannot update. Give it "
                "`observed`, with -1 and not NaN for unreported places. To simulate it, use "
                "pm.sample_prior_predictive or, after the fit, pm.sample_posterior_predictive."
            )
        if not 0 < target_accept < 1:
            raise ValueError(
                f"target_accept is {target_accept!r}. Give a probability, such as 0.9."
            )
        self._target_accept, self._is_default = target_accept, vars is None
        self._refusal = "" if moves is None else "`moves` are given"
        ownership = self._read_model()
        if vars is None:
            owned = ownership.variables
        else:
            owned = [model.values_to_rvs[v] for v in get_value_vars_from_user_vars(vars, model)]
            ownership.check(owned)
        if not owned:
            raise ValueError(
                "EPLStep found neither a free ReferenceOrder nor supports that it can update, as "
                f"{ownership.obstacle}. Leave `step` out, and PyMC will use NUTS."
            )
        self._take(ownership, owned)
        self.set_rng(rng)

    def _take(self, ownership: Ownership, owned: list[Variable]) -> None:
        self._owned = owned
        self.vars = [self._model.rvs_to_values[rv] for rv in owned]
        self._prepare(ownership)
        names = [*self._blank_stats, *(["model_logp"] if self._sweep.is_alone else [])]
        kinds = {name: STATISTIC_TYPES.get(name.removeprefix("epl_"), np.float64) for name in names}
        self.stats_dtypes_shapes = {name: (kind, ()) for name, kind in kinds.items()}

    @property
    def vars(self) -> list[Variable]:
        """By default it gives way to options for NUTS, and to steps that are given beside it."""
        if self._is_default and not self._refusal and (beside := steps_beside(self)) is not None:
            is_taken = any(value in self.__dict__["vars"] for step in beside for value in step.vars)
            self._refusal = "another step has its variables" if is_taken else refusal_in_force()
            if self._refusal and (ownership := self._read_model()).variables:
                self._take(ownership, ownership.variables)
                self.snapshot = self._fresh
            else:
                self._refusal = ""
        return self.__dict__["vars"]

    @vars.setter
    def vars(self, values: list[Variable]) -> None:
        self.__dict__["vars"] = values

    @property
    def default_tune_steps(self) -> int | None:
        """PyMC 6 asks for it. The engine starts from Laplace fits, and has little left to learn."""
        return 300 if self._sweep.engine is not None and self._sweep.is_alone else None

    def kernels(self) -> pd.DataFrame:
        """Which kernel each of the model's variables gets, and why."""
        ownership, rows = self._read_model(), {}
        for rv in self._model.free_RVs:
            choice = ownership.choice(rv)
            is_left = rv not in self._owned and choice.kernel != OTHER
            rows[rv.name] = Choice(OTHER, "it is not in `vars`") if is_left else choice
        return pd.DataFrame(rows.values(), pd.Index(rows, name="variable"))

    def _read_model(self) -> Ownership:
        return read_ownership(self._model, self._refusal, self._compiler)

    def _prepare(self, ownership: Ownership) -> None:
        model = self._model
        self._sweep = Sweep(ownership, self._owned, self._moves, self._target_accept)
        self._fresh = cloudpickle.dumps(self._sweep.fresh_chain)
        names = [
            *self._sweep.statistics,
            *self._sweep.hamiltonian_statistics,
            "log_posterior",
            "unvisited_mass",
        ]
        self._blank_stats = dict.fromkeys(names, math.nan) | self._sweep.constants
        roots = [*model.basic_RVs, *model.potentials, *model.rvs_to_values.values()]
        shared = [node for node in ancestors(roots) if isinstance(node, TensorSharedVariable)]
        self._shared = [(node.container.storage, node.container.storage[0]) for node in shared]

    def _follow_data(self) -> None:
        """Read the model again if `pm.set_data` has replaced any of its arrays."""
        if self._shared is None or any(storage[0] is not array for storage, array in self._shared):
            self._prepare(self._read_model())
            self.snapshot = self._fresh

    @property
    def snapshot(self) -> bytes:
        """The chain's counters, caches and tuned proposals, as part of `sampling_state`."""
        return cloudpickle.dumps(self._chain)

    @snapshot.setter
    def snapshot(self, value: bytes) -> None:
        self._chain = pickle.loads(value)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, as PyMC 5 does it."""
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self._follow_data()
        self.snapshot = self._fresh

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, as PyMC 6 does it."""
        self.set_rng(rng)
        self._chain.n_draws = draws

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        self._follow_data()
        point, stats = dict(point), self._blank_stats.copy()
        self._sweep.run(
            self._chain, Iteration(self._chain.n_sweeps, point, stats, self.tune, self.rng)
        )
        if "model_logp" in self.stats_dtypes_shapes:  # ArviZ's `lp`
            stats["model_logp"] = stats["log_posterior"]
        return point, [stats]

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        if is_order(var) and (sampler := outside_sampler()):
            raise ValueError(
                f'nuts_sampler="{sampler}" cannot sample the reference order `{var.name}`, which '
                f"is discrete. {WITHOUT_A_FREE_ORDER}"
            )
        is_ours = is_order(var) or is_ranking(var) or is_wanted(var)
        return Competence.IDEAL if is_ours else Competence.INCOMPATIBLE


enrol(EPLStep)
