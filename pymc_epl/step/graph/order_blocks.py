"""A model's free orders, each with its rankings and its cells in the vector of parameters."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_epl.core.dense import Dense
from pymc_epl.core.observations import Observations
from pymc_epl.core.targets.order_block import OrderBlock
from pymc_epl.step.graph.structure import RankingTerm, Structure


def parameter_vector(structure: Structure, terms: list[RankingTerm]) -> Variable:
    """Each term's logits, then each order's `p_top`."""
    pieces = [term.logits for term in terms]
    for order in structure.orders:
        *batch, n_items = structure.value_of(order).shape
        p_top = order.owner.op.dist_params(order.owner)[0]
        pieces.append(pt.broadcast_to(p_top, (*batch, n_items - 1)))
    return pt.concatenate([piece.ravel() for piece in pieces])


def read_order_blocks(structure: Structure, terms: list[RankingTerm]) -> list[OrderBlock]:
    sizes = [term.n_logit_rows * term.data.orderings.shape[1] for term in terms]
    *offsets, p_top_offset = np.cumsum([0, *sizes]).tolist()
    blocks = []
    for start, order in structure.owner_of.items():
        n_items = structure.value_of(order).shape[-1]
        parts, firsts = [], [np.empty(0, dtype=np.int64)]
        for term, offset in zip(terms, offsets, strict=True):
            if np.any(own := term.order_starts == start):
                parts.append(term.data.take(own))
                firsts.append(offset + term.logit_rows[own] * n_items)
        used, sources = np.unique(np.concatenate(firsts), return_inverse=True)
        p_top_cells = p_top_offset + np.arange(n_items - 1)
        p_top_offset += n_items - 1
        blocks.append(
            OrderBlock(
                slice(start, start + n_items),
                Observations.of(Dense.joined(parts, n_items), sources),
                used[:, None] + np.arange(n_items),
                p_top_cells,
                structure.spaces[order],
                order in structure.entangled,
            )
        )
    return blocks
