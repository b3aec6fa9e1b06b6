import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_epl as epl

AWKWARD = ["<script>alert(1)</script>", "{{ 7 }}", "$x^2$", "茶", "W" * 70]
QUICK = {"draws": 300, "tune": 200, "chains": 2, "progressbar": False, "random_seed": 1}


def survey(names, n_rankers=200):
    """Filled from the worst place upward, with the first item liked best."""
    rng = np.random.default_rng(0)
    keys = np.linspace(0, 4, len(names)) + rng.gumbel(size=(n_rankers, len(names)))
    return pd.DataFrame(keys.argsort().argsort() + 1, columns=names)


def league(n_items=800):
    rng = np.random.default_rng(0)
    names = np.array([*AWKWARD, *(f"Player {n}" for n in range(len(AWKWARD), n_items))])
    a = rng.integers(n_items, size=20 * n_items)
    b = (a + rng.integers(1, n_items, len(a))) % n_items
    strength = 4 * np.exp(-np.arange(n_items) / 40)
    lead = strength[a] - strength[b] + rng.logistic(size=len(a))
    winner = np.select([lead > 0.3, lead < -0.3], ["a", "b"], "tie")
    table = pd.DataFrame({"a": names[a], "b": names[b], "winner": winner})
    return epl.read_rankings(table, layout="pairs", columns=list(table), ties="draw")


def _fit(kind):
    if kind == "league":
        return epl.fit(league(), **QUICK)
    names = AWKWARD + [f"Option {n}" for n in range(6, 26)] * (kind == "wide")
    table = survey(names).assign(**{"<b>age</b>": np.arange(200) % 7})
    table.loc[200] = np.nan
    data = epl.read_rankings(table, layout="ranks", columns=names, covariates=["<b>age</b>"])
    options = {
        "mixture": {"components": 2},
        "formula": {"formula": "item + item:`<b>age</b>`"},
        "short": {"draws": 10},
    }
    return epl.fit(data, **QUICK | options.get(kind, {}))


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """For a kind of fit, its result and the path of its report."""

    @functools.cache
    def made(kind):
        path = tmp_path_factory.mktemp("report") / f"{kind}.html"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            epl.report(idata := _fit(kind), path, title="<i>Tea</i> & {{ 6 }}")
        return idata, path

    return made
