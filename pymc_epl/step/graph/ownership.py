"""Which variables, besides the orders, the step can update by its conjugate moves."""

from pytensor.graph.basic import Variable

from pymc_epl.step.graph.conjugate import pair_with_orders
from pymc_epl.step.graph.mixtures import read_mixtures
from pymc_epl.step.graph.structure import Structure


def conjugate_variables(structure: Structure) -> dict[Variable, bool]:
    """Each such variable, and whether a free order goes with it."""
    found = {}
    for rv in structure.model.free_RVs:
        if pairs := pair_with_orders(structure, rv):
            found[rv] = any(isinstance(partner, int) for partner in pairs.values())
    for plan in read_mixtures(structure):
        found |= dict.fromkeys(plan.variables, plan.has_free_order)
    return found
