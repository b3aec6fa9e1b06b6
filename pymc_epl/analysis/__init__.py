"""Tables and checks for the result of `fit` or of your own model."""

from pymc_epl.analysis.bayes_factors import evidence
from pymc_epl.analysis.convergence import ConvergenceWarning, diagnostics
from pymc_epl.analysis.given_order import modal_ordering, supports
from pymc_epl.analysis.loo import compare
from pymc_epl.analysis.orders import (
    order_probabilities,
    stage_place_probabilities,
    top_choice_probabilities,
)
from pymc_epl.analysis.pointwise import component_weights, memberships
from pymc_epl.analysis.predictive import predictive_checks
from pymc_epl.analysis.preferences import (
    expected_ranks,
    pairwise_probabilities,
    rank_probabilities,
    top_k_probabilities,
)
from pymc_epl.analysis.reading import read_draws
from pymc_epl.analysis.storage import load, save

__all__ = [
    "ConvergenceWarning",
    "compare",
    "component_weights",
    "diagnostics",
    "evidence",
    "expected_ranks",
    "load",
    "memberships",
    "modal_ordering",
    "order_probabilities",
    "pairwise_probabilities",
    "predictive_checks",
    "rank_probabilities",
    "read_draws",
    "save",
    "stage_place_probabilities",
    "supports",
    "top_choice_probabilities",
    "top_k_probabilities",
]
