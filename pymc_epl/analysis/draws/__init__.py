"""Any result, brought into one form."""

# Pickles of release 0.1 look for these here.
from pymc_epl.analysis.draws.record import Draws, Part, Visits

__all__ = ["Draws", "Part", "Visits"]
