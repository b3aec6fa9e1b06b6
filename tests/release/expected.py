"""Comparisons with a release's figures. Anything may be added, and nothing lost or changed."""

import json
from pathlib import Path

import pytest

from tests.release import cases

FIXTURES = Path(__file__).parent / "fixtures"
INTERFACES = {
    release: json.loads((FIXTURES / release / "interface.json").read_text("utf-8"))
    for release in cases.KINDS
}

# Simulated figures may take another stream. Each bound is five standard errors of a difference.
_SHARE = 5 * (2 * 0.25 / 200_000) ** 0.5
_RANK = 3 * _SHARE  # A rank among four has a standard deviation of 1.5 at most.
_SHARE_OF_REPLICATES = 5 * (2 * 0.25 / 400) ** 0.5
_LOG_EVIDENCE = 5 * 2**0.5 * 0.01
_BY_TABLE = dict.fromkeys(
    ["rank_probabilities", "top_k_probabilities", "pairwise_probabilities"], _SHARE
)
_BY_COLUMN = {
    "expected_rank": _RANK,
    "first": _SHARE,
    "last": _SHARE,
    "p_value": _SHARE_OF_REPLICATES,
    "log_evidence": _LOG_EVIDENCE,
    "log_bayes_factor": 2**0.5 * _LOG_EVIDENCE,
}
# These follow from one simulation's extremes, so they need only be there.
_UNSTABLE = {
    "table": {"verdict", "worst"},
    "checks": {"verdict", "worst"},
    "statistics": {"mean", "lower", "upper", "z"},
    "evidence": {"mcse"},
}
# Simulated figures decide the order of their rows.
_SORTED_BY_CHANCE = {"expected_ranks", "statistics", *_BY_TABLE}
_RANKS = ("rank", "rank_lower", "rank_upper", "p_best")
# By kind and table, the columns whose released figures were wrong. They need only be there.
_CORRECTED = {
    # Places that nobody reported decided these.
    ("top_k", "leaderboard"): _RANKS,
    ("choices", "leaderboard"): _RANKS,
    ("choices", "expected_ranks"): ("expected_rank",),
    # Covariates were not held equal, nor groups taken as a sample.
    ("formula", "leaderboard"): _RANKS,
    # Tied items all got the best of their places.
    ("listed", "leaderboard"): ("observed_mean_rank",),
    ("draws", "leaderboard"): ("observed_mean_rank",),
    ("draws", "expected_ranks"): ("expected_rank", "first"),
    # Zero stood for a check that was not made.
    ("mixture", "chains"): ("unvisited_mass",),
    ("order_by", "chains"): ("unvisited_mass",),
}


def each_release(listed):
    """Parameters for a test: each release with each thing that `listed` gives for it."""
    return [(release, each) for release in cases.KINDS for each in listed(release)]


def assert_holds(found, expected, where="", tolerance=1e-9):
    """`found` has all that `expected` has. Its dicts may have more."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{where}/{key} is gone"
            assert_holds(found[key], value, f"{where}/{key}", tolerance)
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for position, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{where}/{position}", tolerance)
    elif isinstance(expected, float):
        assert found == expected or found == pytest.approx(
            expected, rel=1e-9, abs=tolerance, nan_ok=True
        ), where
    else:
        assert found == expected, where


def assert_same_column(found, expected, table, column):
    if column not in _UNSTABLE.get(table, ()):
        tolerance = _BY_TABLE.get(table) or _BY_COLUMN.get(column, 1e-9)
        assert_holds(found, expected, f"{table}/{column}", tolerance)


def assert_same_table(table, expected, name="", corrected=()):
    found = cases.plain_table(table)
    assert found["index_names"] == expected["index_names"], name
    assert [each for each in expected["index"] if each not in found["index"]] == [], name
    rows = [found["index"].index(label) for label in expected["index"]]
    assert name in _SORTED_BY_CHANCE or "rank" in corrected or rows == sorted(rows), name
    kept = [column for column in found["columns"] if column in expected["columns"]]
    assert kept == list(expected["columns"]), name
    for column, values in expected["columns"].items():
        if column not in corrected:
            now = [found["columns"][column][row] for row in rows]
            assert_same_column(now, values, name, column)


def assert_same_tables(draws, stored, kind):
    tables = cases.tables(draws, kind, stored.release)
    for name, expected in stored.figures["results"][kind]["tables"].items():
        assert_same_table(tables[name], expected, name, _CORRECTED.get((kind, name), ()))
