"""Time read_rankings against pandas.read_csv on a million rankings in each layout.

Run it with: python benchmarks/reading.py
"""

import tempfile
import time
from collections.abc import Callable, Iterator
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


def cast_vote_record(n_ballots: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Five choices among the items, with 3% of cells spoiled, and each ballot's first choice."""
    chosen = rng.random((n_ballots, len(ITEMS))).argsort(axis=1)[:, :5]
    chosen[np.arange(5) >= rng.integers(1, 6, n_ballots)[:, None]] = len(ITEMS)
    faults = rng.random((n_ballots, 4)) < 0.03
    chosen[:, 1:][faults] = rng.integers(len(ITEMS) + 2, size=faults.sum())
    texts = np.array([*(f"{name.title()}, A." for name in ITEMS), "undervote", "overvote"], object)
    frame = pd.DataFrame(texts[chosen], columns=[f"Mayor Choice {n + 1} (4{n})" for n in range(5)])
    frame.insert(0, "Precinct", np.char.add("P-", rng.integers(300, size=n_ballots).astype(str)))
    frame.insert(0, "Cast Vote Record", np.arange(n_ballots) + 1)
    return frame, chosen[:, :1]


def cases() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], np.ndarray]]:
    """Each table with its options, and the first places that must come out."""
    rng = np.random.default_rng(1)
    orderings = rng.random((N_RANKINGS, len(ITEMS))).argsort(axis=1)
    for name, (frame, options) in tables(orderings).items():
        yield name, frame, options, orderings[:, :3]
    for name, n_ballots in (("cast votes", N_RANKINGS), ("a tenth of them", N_RANKINGS // 10)):
        frame, firsts = cast_vote_record(n_ballots, rng)
        yield name, frame, {"unranked": "below", "spoiled": "skip"}, firsts


def timed(read: Callable[..., Any], path: Path, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = read(path, **options)
    return time.perf_counter() - start, result


def main() -> None:
    print(f"{'layout':<16}{'read_csv':>10}{'read_rankings':>15}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rankings.csv"
        for name, frame, options, expected in cases():
            frame.to_csv(path, index=False)
            theirs = ours = np.inf
            for _ in range(REPEATS):
                theirs = min(theirs, timed(pd.read_csv, path)[0])
                seconds, data = timed(read_rankings, path, **options)
                ours = min(ours, seconds)
            np.testing.assert_array_equal(data.orderings[:, : expected.shape[1]], expected)
            print(f"{name:<16}{theirs:>9.2f}s{ours:>14.2f}s{ours / theirs:>7.1f}")


if __name__ == "__main__":
    main()
