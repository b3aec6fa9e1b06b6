"""The forward order on slots: rankings with draws, and those of a few among very many items.

Without ties, Davidson-Luce is Plackett-Luce. The density is in PyTensor alone, so that every back
end can differentiate it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_epl._compat import UNCOMPILED, draw_uniform
from pymc_epl.core.likelihood.draws import draw_tied_places
from pymc_epl.core.ragged import Ragged
from pymc_epl.core.types import Bools, Floats, Ints
from pymc_epl.distributions.broadcasting import batch_shape, spread
from pymc_epl.distributions.parameters import before_cast, known_shape, known_value
from pymc_epl.distributions.slots import Slots

_MOST_PADDING = 3  # slots for each item shown, past which rankings are grouped by their length


class SlotParameters(NamedTuple):
    logits: TensorVariable  # (..., item)
    items: TensorVariable  # (..., slot): indices into the last axis of `logits`, or -1
    tie: TensorVariable  # (..., size)
    sizes: TensorVariable  # a constant: the size of tie that each entry of `tie` is for
    weights: TensorVariable


def _as_rows(array: TensorVariable, batch: tuple[Any, ...]) -> TensorVariable:
    whole = pt.broadcast_to(spread(array, batch), (*batch, array.shape[-1]))
    return whole if len(batch) == 1 else whole.reshape((pt.prod((1, *batch)), array.shape[-1]))


def _by_ranking(given: SlotParameters, batch: tuple[Any, ...]) -> list[TensorVariable]:
    """The flat logits, and a row for each ranking of its slots' indices into them, or -1."""
    items = _as_rows(given.items, batch)
    if given.logits.ndim == 1:
        return [given.logits, items]
    table = _as_rows(given.logits, batch)
    starts = table.shape[1] * pt.arange(items.shape[0])[:, None]
    return [table.ravel(), pt.switch(items < 0, -1, starts + items)]


def _draw(seed: float, logits: Floats, is_shown: Bools, log_ties: Floats, sizes: Ints) -> Ints:
    rng, lengths = np.random.default_rng(int(seed * 2**53)), is_shown.sum(axis=1)
    ranks = np.full(logits.shape, -1, np.int64)
    for length in np.unique(lengths[lengths > 0]):
        rows = lengths == length
        slots = is_shown & rows[:, None]
        own = logits[slots].reshape(-1, length)
        ranks[slots] = draw_tied_places(own, log_ties[rows], np.append(1, sizes), rng).ravel()
    return ranks


class DrawRanks(Op):
    """A ranking for each row, as a function of one uniform draw."""

    __props__ = ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.lmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[Any]) -> None:
        outputs[0][0] = _draw(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][1]]


@register_funcify_and_cache_key(DrawRanks)
def _draw_in_numba(op: DrawRanks, **_: Any) -> tuple[Callable[..., Any], None]:
    @numba.njit
    def draw(seed: Any, logits: Any, is_shown: Any, log_ties: Any, sizes: Any) -> Any:
        with numba.objmode(ranks="int64[:, ::1]"):
            ranks = _draw(seed, logits, is_shown, log_ties, sizes)
        return ranks

    return draw, None


class DavidsonLuceRV(SymbolicRandomVariable):
    name = "DavidsonLuce"
    extended_signature = "[rng],[size],(k),(s),(t),(t),()->[rng],(s)"
    _print_name = ("DavidsonLuce", "\\operatorname{DavidsonLuce}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        given, batch = SlotParameters(*parameters), batch_shape(size, *parameters[:3])
        next_rng, seed = draw_uniform(rng, ())
        logits, cells = _by_ranking(given, batch)
        log_ties = _as_rows(pt.log(given.tie), batch).astype("float64")
        ranks = DrawRanks()(
            seed, logits[cells].astype("float64"), cells >= 0, log_ties, given.sizes
        )
        inputs = [rng, size, *parameters]
        outputs = [next_rng, ranks.reshape((*batch, given.items.shape[-1]))]
        return cls(inputs=inputs, outputs=outputs)(*inputs)


def _suffix_sums(values: TensorVariable) -> TensorVariable:
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]


def _shifted(values: TensorVariable) -> TensorVariable:
    return pt.concatenate([values[:, 1:], pt.zeros_like(values[:, :1])], axis=1)


class _Stages(NamedTuple):
    """Each row's slots by place, then those without one, and then the padding."""

    cells: TensorVariable
    set_sizes: TensorVariable  # of the tie that a slot is in, or 0 if it has no place
    is_stage: TensorVariable  # whether a pick starts here
    is_valid: TensorVariable  # by row


def _stages(ranks: TensorVariable, cells: TensorVariable, sizes: Ints) -> _Stages:
    n_rows, width = ranks.shape
    keys = pt.switch(ranks >= 0, pt.minimum(ranks, width), width + (cells < 0))
    keys = (keys + (width + 2) * pt.arange(n_rows)[:, None]).ravel()
    order = keys.argsort()  # One flat sort is quicker than one for each row.
    counts = pt.zeros((n_rows * (width + 2),), "int64")[keys].inc(1)[keys]
    ranks, cells, counts = (
        own.ravel()[order].reshape((n_rows, width)) for own in (ranks, cells, counts)
    )
    is_stage = pt.eq(ranks, pt.arange(width))
    is_tied = pt.eq(ranks, pt.concatenate([ranks[:, :1] * 0 - 1, ranks[:, :-1]], axis=1))
    is_known = functools.reduce(pt.or_, (pt.eq(counts, size) for size in [1, *sizes.tolist()]))
    is_valid = pt.switch(ranks >= 0, (cells >= 0) & is_known & (is_stage | is_tied), ranks >= -1)
    return _Stages(cells, counts * (ranks >= 0), is_stage, is_valid.all(axis=1))


def _log_likelihoods(
    ranks: TensorVariable, cells: TensorVariable, logits: Any, log_ties: Any, sizes: Ints
) -> TensorVariable:
    cells, set_sizes, is_stage, is_valid = _stages(ranks, cells, sizes)
    is_shown, logits = cells >= 0, logits[pt.maximum(cells, 0)]
    logits = pt.switch(is_shown, logits - disconnected_grad(logits[:, 0, None]), 0)
    chosen, totals = 0, 0
    for kind, size in enumerate([1, *sizes.tolist()]):
        shares = (logits + log_ties[..., kind - 1, None]) / size if kind else logits
        # The weights of all sets of this size, among the items from each position on.
        factors = pt.exp(shares) * is_shown
        sums = _suffix_sums(factors)
        for _ in range(size - 1):
            sums = _suffix_sums(factors * _shifted(sums))
        chosen, totals = chosen + shares * pt.eq(set_sizes, size), totals + sums
    each = (chosen - pt.log(pt.switch(is_stage, totals, 1))).sum(axis=1)
    return pt.switch(is_valid, each, -np.inf)


def _widths(items: Any) -> list[int]:
    """Rising widths that leave little padding in the present data, apart from the whole width."""
    if items is None or items.size <= _MOST_PADDING * (items >= 0).sum():
        return []
    lengths = items.shape[-1] - (items[..., ::-1] >= 0).argmax(axis=-1)
    return np.unique(2 ** np.frexp(lengths - 1)[1])[:-1].tolist()


def _in_blocks(
    ranks: Any, cells: Any, logits: Any, log_ties: Any, sizes: Ints, widths: list[int]
) -> TensorVariable:
    """Right for any data, whichever gave the widths."""
    ends = (((cells >= 0) | pt.neq(ranks, -1)) * (1 + pt.arange(ranks.shape[1]))).max(axis=1)
    each = pt.zeros(ends.shape, logits.dtype)
    for low, high in zip([0, *widths], [*widths, None], strict=True):
        [rows] = ((ends > low) if high is None else (ends > low) & (ends <= high)).nonzero()
        ties = log_ties if log_ties.ndim == 1 else log_ties[rows]
        found = _log_likelihoods(ranks[:, :high][rows], cells[:, :high][rows], logits, ties, sizes)
        each = each[rows].set(found.astype(each.dtype))
    return each


class DavidsonLuce(Discrete):
    """A value gives each slot's rank, as in `Slots`. `EPL` makes one where it is needed."""

    rv_type = DavidsonLuceRV
    rv_op = DavidsonLuceRV.rv_op

    @classmethod
    def dist(
        cls, logits: Any, items: Any, tie: Any, sizes: Any, weights: Any = None, **kwargs: Any
    ) -> TensorVariable:
        tie = pt.as_tensor(np.empty(0) if tie is None else tie).astype(logits.dtype)
        sizes = pt.constant(np.array(sizes, np.int64))
        weights = pt.as_tensor(np.float64(1) if weights is None else weights)
        return super().dist([logits, pt.as_tensor(items), tie, sizes, weights], **kwargs)

    def support_point(rv: TensorVariable, size: Any, logits: Any, items: Any, *_: Any) -> Any:
        return pt.broadcast_to(pt.switch(items < 0, -1, (items >= 0).cumsum(axis=-1) - 1), rv.shape)

    def logp(value: TensorVariable, *parameters: Any) -> TensorVariable:
        given, batch = SlotParameters(*parameters), batch_shape(None, value, *parameters[:3])
        logits, cells = _by_ranking(given, batch)
        whole, log_ties = value.astype("int64"), pt.log(given.tie)
        log_ties = log_ties if log_ties.ndim == 1 else _as_rows(log_ties, batch)
        ranks = pt.specify_shape(_as_rows(whole, batch), (None, cells.shape[1]))
        sizes, widths = known_value(given.sizes), _widths(known_value(given.items))
        if widths:
            each = _in_blocks(ranks, cells, logits, log_ties, sizes, widths)
        else:
            each = _log_likelihoods(ranks, cells, logits, log_ties, sizes)
        each = each.reshape(batch) if batch else each[0]
        if value.dtype.startswith("float"):
            each = pt.switch(pt.eq(whole, value).all(axis=-1), each, -np.inf)
        each = (each * given.weights if given.weights.ndim else each).astype(given.logits.dtype)
        conditions = pt.abs(given.logits) < np.inf, given.tie > 0
        return check_parameters(each, *conditions, msg="0 < p < inf, tie > 0")


class SlotTerm(NamedTuple):
    """An observed `DavidsonLuceRV`, with its data as they are now. Its order is the forward one."""

    logits: TensorVariable  # (column,), or (..., column) with a row for each ranking
    tie: TensorVariable  # (size,), or (..., size); of length 0 without draws
    tie_sizes: Ints  # they include `data.tie_sizes`, and may be more
    data: Ragged  # its items are the columns of `logits`: in a formula, the design's distinct rows


def slot_parameters(rv: TensorVariable) -> SlotParameters:
    return SlotParameters(*rv.owner.op.dist_params(rv.owner))


def checked_slots(given: SlotParameters, ranks: Any, n_columns: int) -> Ragged | None:
    """The rankings of these ranks. None if they or the items shown are random."""
    ranks, items, weights = map(known_value, (before_cast(ranks), given.items, given.weights))
    if ranks is None or items is None or weights is None:
        return None
    ranks = np.asarray(ranks)
    if items.shape[-1] == ranks.shape[-1] and items.size <= ranks.size:
        items = np.broadcast_to(items, ranks.shape)
    data = Slots(items, ranks).ragged(n_columns, np.broadcast_to(weights, ranks.shape[:-1]))
    check_tie_sizes(data, known_value(given.sizes))
    return data


def check_tie_sizes(data: Ragged, sizes: Ints) -> None:
    if len(unknown := np.setdiff1d(data.tie_sizes, sizes)):
        rankings = data.cells[0][data.places >= 0]
        tiers = data.starts[rankings] + data.places[data.places >= 0]
        row = rankings[np.argmax(np.bincount(tiers)[tiers] == unknown[0])]
        raise ValueError(
            f"Ranking {row} has a tie of {unknown[0]} items, but the model has tie parameters for "
            f"the sizes {list(map(int, sizes))} alone. Give it one for each size that occurs."
        )


def slot_term(model: pm.Model, rv: TensorVariable) -> SlotTerm | None:
    """None if the rankings or the items shown are random, as in a minibatch."""
    given = slot_parameters(rv)
    n_columns = known_shape(given.logits)[-1]
    if n_columns is None:
        n_columns = int(pm.draw(given.logits.shape[-1], mode=UNCOMPILED))
    data = checked_slots(given, model.rvs_to_values[rv], n_columns)
    if data is None:
        return None
    return SlotTerm(given.logits, given.tie, known_value(given.sizes), data)
