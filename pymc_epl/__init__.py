"""The Extended Plackett-Luce ranking model for PyMC."""

from pymc_epl import _moved, analysis, datasets, moves, plots, study
from pymc_epl.analysis.draws.recover import recover_reference_order
from pymc_epl.analysis.draws.relabel import relabel
from pymc_epl.analysis.overview import summary
from pymc_epl.batch.many import fit_many
from pymc_epl.data import Rankings, read_rankings
from pymc_epl.distributions.epl import EPL, PlackettLuce
from pymc_epl.distributions.marginal import MarginalEPL
from pymc_epl.distributions.reference_order import ReferenceOrder
from pymc_epl.models.comparison import compare_models
from pymc_epl.models.standard import build_model, fit
from pymc_epl.step.method import EPLStep

_moved.keep_old_paths()

__all__ = [
    "EPL",
    "EPLStep",
    "MarginalEPL",
    "PlackettLuce",
    "Rankings",
    "ReferenceOrder",
    "analysis",
    "build_model",
    "compare_models",
    "datasets",
    "fit",
    "fit_many",
    "moves",
    "plots",
    "read_rankings",
    "recover_reference_order",
    "relabel",
    "study",
    "summary",
]
