"""Time read_rankings against pandas.read_csv on a million rankings of 10 items.

Run it with: python benchmarks/reading.py
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_epl.data import read_rankings

N_RANKINGS = 1_000_000
ITEMS = ["ash", "beech", "cedar", "elm", "fir", "larch", "maple", "oak", "pine", "yew"]
REPEATS = 3


def tables(orderings: np.ndarray) -> dict[str, tuple[pd.DataFrame, dict[str, Any]]]:
    """The same rankings in each layout, with the options that it needs."""
    ranks = pd.DataFrame(orderings.argsort(axis=1) + 1, columns=ITEMS)
    places = [f"Rank {place + 1}" for place in range(len(ITEMS))]
    return {
        "ranks": (ranks, {}),
        "top-3 ranks": (ranks.where(ranks <= 3).astype("Int8"), {"unranked": "below"}),
        "names by place": (pd.DataFrame(np.array(ITEMS, object)[orderings], columns=places), {}),
        "scores": (100 - ranks / 8, {"layout": "scores"}),
    }


def timed(read: Callable[..., Any], path: Path, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = read(path, **options)
    return time.perf_counter() - start, result


def main() -> None:
    orderings = np.random.default_rng(1).random((N_RANKINGS, len(ITEMS))).argsort(axis=1)
    print(f"{'layout':<16}{'read_csv':>10}{'read_rankings':>15}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rankings.csv"
        for name, (frame, options) in tables(orderings).items():
            frame.to_csv(path, index=False)
            theirs = ours = np.inf
            for _ in range(REPEATS):
                theirs = min(theirs, timed(pd.read_csv, path)[0])
                seconds, data = timed(read_rankings, path, **options)
                ours = min(ours, seconds)
            np.testing.assert_array_equal(data.orderings[:, :3], orderings[:, :3])
            print(f"{name:<16}{theirs:>9.2f}s{ours:>14.2f}s{ours / theirs:>7.1f}")


if __name__ == "__main__":
    main()
