"""A model's variables as forms in independent coordinates.

A Gaussian variable is its mean plus its scale times standard normal coordinates, so a centred
hierarchy and a non-centred one get the same forms. Any other variable is its own coordinates.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from pymc.distributions.multivariate import ZeroSumNormalRV
from pymc.distributions.timeseries import RandomWalkRV
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import LogNormalRV, NormalRV
from scipy import sparse

from pymc_epl.core.orders.algebra import direction
from pymc_epl.core.types import Ints
from pymc_epl.distributions.logistic import is_generalised_logistic
from pymc_epl.step.graph import affine
from pymc_epl.step.graph.affine import Algebra, Form, UnprovedError
from pymc_epl.step.graph.interpreter import Interpreter
from pymc_epl.step.graph.queries import COPIES, op_name, unnormalised
from pymc_epl.step.graph.structure import Structure


class Latent(NamedTuple):
    law: Literal["normal", "logistic", "other"]
    coordinates: Ints
    value: Form  # of its value variable


def transform_name(structure: Structure, rv: Variable) -> str:
    transform = structure.model.rvs_to_transforms[rv]
    return "" if transform is None else type(transform).__name__


class LatentReader:
    """`firsts` are the places that `order` may fill first. `found` holds the variables met."""

    def __init__(
        self, structure: Structure, order: Variable | None, firsts: Ints, n_items: int
    ) -> None:
        self._structure, self._order, self._firsts = structure, order, firsts
        sizes = (structure.value_of(rv).size for rv in structure.model.free_RVs)
        self.algebra = Algebra(sum(sizes), direction(firsts[:, None], n_items))
        self.found: dict[Variable, Latent] = {}
        self.own_blocks = np.zeros(self.algebra.n_coordinates, np.int64)  # of centred coordinates
        self._n_used, self._run = 0, Interpreter(self.algebra, self._leaf)

    def _new(self, shape: tuple[int, ...]) -> Form:
        start, self._n_used = self._n_used, self._n_used + int(np.prod(shape))
        return self.algebra.coordinates(np.arange(start, self._n_used).reshape(shape))

    def _gaussian(self, mean: Any, scale: Any, shape: tuple[int, ...]) -> Form:
        factors = (
            scale.constant * (scale.kind == "exponential") if isinstance(scale, Form) else scale
        )
        if not np.all(factors > 0):
            raise UnprovedError("the sd of a normal variable is not a plain positive scale")
        deviation = self.algebra.multiply(self._new(shape), _as_value(scale))
        blocks, coordinates = np.divmod(deviation.matrix.indices, self.algebra.n_coordinates)
        self.own_blocks[coordinates] = blocks
        return affine.add(deviation, _as_value(mean))

    def _random_walk(self, rv: Variable, shape: tuple[int, ...]) -> Form:
        (*steps, n_steps), graph = rv.owner.inputs[:3], rv.owner.op.fgraph
        parameters = [[*map(self._run, x.owner.op.dist_params(x.owner))] for x in steps]
        forms = [
            self._gaussian(mean, scale, (length, *shape[:-1]))
            for (mean, scale), length in zip(parameters, (1, shape[-1] - 1), strict=True)
        ]
        given = dict(zip(graph.inputs, [*forms, self._run(n_steps)], strict=False))
        return Interpreter(self.algebra, given.get)(graph.outputs[0])

    def _normal_value(self, rv: Variable, shape: tuple[int, ...]) -> Form | None:
        kind = type(rv.owner.op), transform_name(self._structure, rv)
        if kind == (RandomWalkRV, ""):
            is_normal = all(type(x.owner.op) is NormalRV for x in rv.owner.inputs[:2])
            return self._random_walk(rv, shape) if is_normal else None
        if kind in ((NormalRV, ""), (LogNormalRV, "LogTransform")):
            mean, scale = map(self._run, rv.owner.op.dist_params(rv.owner))
            return self._gaussian(mean, scale, shape)
        if kind == (ZeroSumNormalRV, "ZeroSumTransform"):  # That transform keeps lengths.
            scale, support = map(self._run, rv.owner.op.dist_params(rv.owner))
            axes = self._structure.model.rvs_to_transforms[rv].zerosum_axes
            if sorted(axes) == [*range(-len(support), 0)]:
                return self._gaussian(0.0, scale, shape)
        return None

    def _variable(self, rv: Variable) -> Form:
        structure, shape = self._structure, self._structure.value_of(rv).shape
        if rv.dtype != "float64":
            raise UnprovedError(f"`{rv.name}` is not of float64")
        value, law = self._normal_value(rv, shape), "normal"
        if value is None:
            if not structure.has_fixed_prior(rv):
                raise UnprovedError(f"`{rv.name}` has random parameters, and is not normal")
            value, law = self._new(shape), "logistic" if is_generalised_logistic(rv) else "other"
        if value.shape != shape or (value.order >= 0).any():
            raise UnprovedError(f"the prior of `{rv.name}` depends on the order")
        coordinates = np.arange(self._n_used - value.constant.size, self._n_used)
        self.found[rv] = Latent(law, coordinates, value)  # type: ignore[arg-type]
        if (transform := structure.model.rvs_to_transforms[rv]) is None:
            return value
        if transform_name(structure, rv) not in ("LogTransform", "ZeroSumTransform"):
            raise UnprovedError(f"`{rv.name}` has bounds or a transform")
        given = structure.model.rvs_to_values[rv].type()
        return Interpreter(self.algebra, {given: value}.get)(transform.backward(given))

    def _first_places(self, order: Variable) -> Form:
        shape = self._structure.value_of(order).shape
        groups, stages = np.divmod(np.arange(np.prod(shape)).reshape(shape), shape[-1])
        table = sparse.csr_array(np.tile(self._firsts.astype(float), (groups.size, 1)))
        return Form("first place", table, np.where(stages == 0, 0.0, np.nan), groups)

    def _leaf(self, variable: Variable) -> Any:
        model = self._structure.model
        if variable is self._order:
            return self._first_places(variable)
        if variable in model.free_RVs:
            return self._variable(variable)
        if variable in model.observed_RVs:
            raise UnprovedError(f"the logits depend on the data of `{variable.name}`")
        return None

    def form(self, variable: Variable) -> Form:
        if not isinstance(found := self._run(variable), Form):
            raise UnprovedError("the logits are fixed")
        return found

    def logits(self, logits: Variable) -> Form:
        """Up to a constant in each row, so supports may be normalised first."""
        is_log = op_name(logits) == "Log"
        inner = logits.owner.inputs[0] if is_log else logits
        while op_name(inner) in COPIES:
            inner = inner.owner.inputs[0]
        if op_name(inner) == ("Softmax" if is_log else "LogSoftmax"):
            form, axes = self.form(inner.owner.inputs[0]), inner.owner.op.axis
            if axes is not None and inner.ndim - 1 not in np.atleast_1d(axes) % inner.ndim:
                raise UnprovedError("a softmax runs across rankings")
        elif is_log and (supports := unnormalised(inner)) is not inner:
            form = affine.logarithm(self.form(supports))
        else:
            form = self.form(logits)
            if form.kind != "affine":
                raise UnprovedError("the logits are not affine")
            return form
        copies = logits.owner.inputs[0] if is_log else logits
        if form.kind != "affine" or self._structure.free_parents(*_indices(copies, inner)):
            raise UnprovedError("the logits are not affine")
        positions = Interpreter(self.algebra, {inner: form.positions.astype(float)}.get)(copies)
        if np.ptp(positions // form.shape[-1], axis=-1).any():
            raise UnprovedError("the supports of one ranking are normalised apart")
        return form.take(positions.astype(np.int64))


def _indices(copies: Variable, source: Variable) -> list[Variable]:
    """All that a chain of copies takes besides its source."""
    if copies is source:
        return []
    return [*copies.owner.inputs[1:], *_indices(copies.owner.inputs[0], source)]


def _as_value(value: Any) -> affine.Value:
    return value if isinstance(value, Form) else np.asarray(value, float)
