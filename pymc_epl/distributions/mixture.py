"""Recognising a `pm.Mixture` of EPLs."""

from pytensor.graph.basic import Variable

from pymc_epl.distributions.epl import EPLRV


def mixed_components(rv: Variable) -> list[Variable]:
    """The EPLs that a `pm.Mixture` mixes; none if it is anything else."""
    if "Mixture" not in type(rv.owner.op).__name__:
        return []
    _, _, *components = rv.owner.inputs
    is_ours = all(isinstance(getattr(each.owner, "op", None), EPLRV) for each in components)
    return components if is_ours else []
