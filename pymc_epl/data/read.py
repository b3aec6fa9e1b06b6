"""Read rankings from a file."""

from os import PathLike

from pymc_epl.data.rankings import Rankings


def read_rankings(source: str | PathLike[str]) -> Rankings:
    """Read a CSV file with a header of item names and a row of 1-based ranks per ranker."""
    import pandas as pd

    return Rankings.from_ranks(pd.read_csv(source) - 1)
