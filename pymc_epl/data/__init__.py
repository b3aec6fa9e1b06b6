"""Ranking data, and the readers that make it from files."""

from pymc_epl.data.rankings import Rankings
from pymc_epl.data.read import read_rankings

__all__ = ["Rankings", "read_rankings"]
