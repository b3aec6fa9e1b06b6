"""The step method, and how it joins `pm.sample`."""

import math
import pickle
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_epl._compat import StatsDtypes, outside_sampler, step_assignment
from pymc_epl.distributions.davidson_luce import DavidsonLuceRV
from pymc_epl.distributions.enrolment import enrol
from pymc_epl.distributions.epl import EPLRV
from pymc_epl.distributions.marginal import MarginalEPLRV
from pymc_epl.distributions.reference_order import WITHOUT_A_FREE_ORDER
from pymc_epl.moves._base import Move, checked_moves
from pymc_epl.step.graph.ownership import conjugate_variables
from pymc_epl.step.graph.queries import Compiler, Point, op_name
from pymc_epl.step.graph.structure import Structure, has_conjugate_family, is_order
from pymc_epl.step.sweeps.state import Iteration
from pymc_epl.step.sweeps.whole import Sweep


@dataclass_state
class EPLStepState(StepMethodState):
    tune: bool
    snapshot: bytes


def _is_ranking(rv: Variable) -> bool:
    """Whether its values are orderings, which PyMC's Metropolis would leave where they start."""
    if op_name(rv).endswith(("MixtureRV", "PartialObservedRV")):
        return any(_is_ranking(part) for part in rv.owner.inputs if part.owner is not None)
    return isinstance(rv.owner.op, EPLRV | MarginalEPLRV | DavidsonLuceRV)


class EPLStep(BlockedStep):
    """Sample reference orders, and their supports too if the prior is Gamma or Dirichlet.

    `pm.sample` chooses it whenever a `ReferenceOrder` is free. It reads the data and the priors
    from the model. Other continuous variables stay with NUTS, and this step carries them along
    when it jumps between modes.

    Parameters
    ----------
    vars : list of variables, optional
        By default all free reference orders, and all supports that it can update.
    moves : sequence of moves, optional
        The sweep, from `pymc_epl.moves`. By default all that suit the model, with the costly
        ones at a lower rate.

    Notes
    -----
    `sample_stats` gets ``accept_<move>`` (NaN where a move did not run), ``log_posterior``, and
    ``unvisited_mass``: the estimated mass of the largest mode that the chain has not yet visited,
    or NaN where that was not checked.
    A mixture adds ``search_repeats``: how many searches ended at its best mode.
    """

    name = "epl"
    stats_dtypes = StatsDtypes()
    _state_class = EPLStepState
    _shared: list[tuple[list[Any], Any]] | None = None  # None in a past release's pickle

    def __init__(
        self,
        vars: Sequence[Variable] | Variable | None = None,
        *,
        moves: Sequence[Move] | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
    ) -> None:
        self._model = model = pm.modelcontext(model)
        self._moves = checked_moves(moves)
        self._compiler = Compiler(model, compile_kwargs)
        if free := [rv.name for rv in model.free_RVs if _is_ranking(rv)]:
            raise ValueError(
                f"`{free[0]}` is a ranking with no data, which pm.sample cannot update. Give it "
                "`observed`, with -1 and not NaN for unreported places. To simulate it, use "
                "pm.sample_prior_predictive or, after the fit, pm.sample_posterior_predictive."
            )
        structure = self._read_model()
        if vars is None:
            owned = [*structure.orders, *conjugate_variables(structure)]
        else:
            owned = [model.values_to_rvs[v] for v in get_value_vars_from_user_vars(vars, model)]
        if not owned:
            raise ValueError(
                "EPLStep found neither a free ReferenceOrder nor Gamma or Dirichlet supports that "
                "feed only EPL variables. Leave `step` out, and PyMC will use NUTS."
            )
        self._owned = owned
        self.vars = [model.rvs_to_values[rv] for rv in owned]
        self._prepare(structure)
        names = [*self._blank_stats, *(["model_logp"] if self._sweep.is_alone else [])]
        self.stats_dtypes_shapes = dict.fromkeys(names, (np.float64, ()))
        self.set_rng(rng)

    def _read_model(self) -> Structure:
        # Not at the chain's own start, so that the modes found do not depend on the seed.
        return Structure(self._model, self._model.initial_point(random_seed=0), self._compiler)

    def _prepare(self, structure: Structure) -> None:
        model = self._model
        self._sweep = Sweep(structure, self._owned, self._moves)
        self._fresh = cloudpickle.dumps(self._sweep.fresh_chain)
        names = [*self._sweep.statistics, "log_posterior", "unvisited_mass"]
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
        if is_order(var) or _is_ranking(var):
            return Competence.IDEAL
        model, taken = step_assignment()
        if model is None or var not in model.rvs_to_values or not has_conjugate_family(model, var):
            return Competence.INCOMPATIBLE
        orders = [model.rvs_to_values[rv] for rv in model.free_RVs if is_order(rv)]
        if not orders or taken.intersection(orders):
            return Competence.INCOMPATIBLE
        conjugate = conjugate_variables(Structure(model, model.initial_point(random_seed=0)))
        return Competence.IDEAL if conjugate.get(var) else Competence.INCOMPATIBLE


enrol(EPLStep)
