"""Time read_rankings against pandas.read_csv on a million rankings in each layout, and its search
through tables of 3,000 rows and 50 columns against one import of PyMC. Times are CPU seconds.

Run it with: python benchmarks/reading.py [rankings] [pairs] [search]
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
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
    start = time.process_time()
    result = read(path, **options)
    return time.process_time() - start, result


def pairs(n_items: int, rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame, Any]]:
    """A million games, with their results written in three ways, and the winners' names."""
    names = np.array([f"player {number}" for number in range(n_items)], object)
    first = rng.integers(n_items, size=N_RANKINGS)
    second = (first + rng.integers(1, n_items, N_RANKINGS)) % n_items
    won = rng.random(N_RANKINGS) < 0.5
    winners, losers = names[np.where(won, [first, second], [second, first])]
    sides = {"model_a": names[first], "model_b": names[second]}
    for name, columns in {
        "winner, loser": {"winner": winners, "loser": losers},
        "winning side": sides | {"winner": np.where(won, "model_a", "model_b")},
        "signs": sides | {"result": np.where(won, 1, -1)},
    }.items():
        yield f"{name}, of {n_items:,}", pd.DataFrame(columns), winners


def wide_tables(rng: np.random.Generator, n_rows: int = 3_000) -> dict[str, pd.DataFrame]:
    """Each has 50 columns, of which most are small numbers and some are text."""
    players = np.array([f"player {number}" for number in range(200)], object)
    two = players[rng.random((n_rows, 200)).argsort(axis=1)[:, :2]].T
    ranks = rng.random((n_rows, 10)).argsort(axis=1) + 1
    tasks = {"id": np.arange(n_rows) // 10, "item": np.tile(ITEMS, n_rows // 10)}
    kinds = {
        "nothing": {},
        "ranks": dict(zip(ITEMS, ranks.T, strict=True)),
        "winner, loser": {"winner_name": two[0], "loser_name": two[1]},
        "results": {"home": two[0], "away": two[1], "result": rng.choice([*"WDL"], n_rows)},
        "long": tasks | {"total_points": rng.random(n_rows).round(4)},
        "choices": tasks | {"y": (ranks[: n_rows // 10].ravel() == 1) * 1},
        "scores by row": {"model": [f"model {number}" for number in range(n_rows)]},
    }
    for columns in kinds.values():
        for number in range(50 - len(columns)):
            values = rng.integers(20, 20 + rng.integers(2, 100), size=n_rows)
            heading = f"{('winner', 'loser', 'fact')[number % 3]}_stat_{number // 3}"
            columns[heading] = players[values] if number % 7 == 6 else values - 20 * (number % 2)
    return {name: pd.DataFrame(columns) for name, columns in kinds.items()}


def import_seconds() -> float:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start = used()
    subprocess.run([sys.executable, "-c", "import pymc"], check=True, capture_output=True)
    return used() - start


def reading_or_advice(path: Path, **options: Any) -> None:
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        read_rankings(path, **options)


def against_pandas(name: str, frame: pd.DataFrame, path: Path, **options: Any) -> Any:
    frame.to_csv(path, index=False)
    theirs = ours = np.inf
    for _ in range(REPEATS):
        theirs = min(theirs, timed(pd.read_csv, path)[0])
        seconds, data = timed(read_rankings, path, **options)
        ours = min(ours, seconds)
    print(f"{name:<26}{theirs:>9.2f}s{ours:>14.2f}s{ours / theirs:>7.1f}", flush=True)
    return data


def main(parts: list[str]) -> None:
    rng = np.random.default_rng(2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rankings.csv"
        print(f"{'layout':<26}{'read_csv':>10}{'read_rankings':>15}{'ratio':>7}")
        for name, frame, options, expected in cases() if "rankings" in parts else ():
            data = against_pandas(name, frame, path, **options)
            np.testing.assert_array_equal(data.orderings[:, : expected.shape[1]], expected)
        for n_items in (100, 10_000) if "pairs" in parts else ():
            for name, frame, winners in pairs(n_items, rng):
                data = against_pandas(name, frame, path, layout="pairs")
                assert (data.to_frame().query("rank == 1")["item"] == winners).all()
        if "search" in parts:
            unit = min(import_seconds() for _ in range(REPEATS))
            print(f"\n{'50 columns':<26}imports of PyMC ({unit:.2f}s): no options, layout=pairs")
            for name, frame in wide_tables(rng).items():
                frame.to_csv(path, index=False)
                times = (timed(reading_or_advice, path, layout=x)[0] for x in (None, "pairs"))
                print(f"{name:<26}" + "".join(f"{own / unit:>10.2f}" for own in times), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["rankings", "pairs", "search"])
