import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import rdata

import pymc_epl as epl
from pymc_epl import datasets


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A made-up "salad" file on a loopback server, and an empty cache."""
    path = tmp_path / "site" / "pinned" / "data" / "salad.rda"
    path.parent.mkdir(parents=True)
    rdata.write_rda(path, {"salad": np.array([[3.0, 1.0, 2.0], [1.0, 2.0, 3.0]])})
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    entry = replace(datasets._DATASETS["salad"], revision="pinned", sha256=digest)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setitem(datasets._DATASETS, "salad", entry)
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("PYMC_EPL_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield path, server
        server.shutdown()


def test_a_data_set_is_downloaded_once(served):
    path, _ = served
    first = datasets.load("salad")
    path.unlink()
    assert datasets.load("salad").orderings.tolist() == first.orderings.tolist()
    assert first.orderings.tolist() == [[1, 2, 0], [0, 1, 2]]
    assert "Vargo" in repr(first)


def test_a_changed_file_is_refused_and_not_cached(served, tmp_path):
    served[0].write_bytes(b"something else")
    with pytest.raises(OSError, match="hash is wrong"):
        datasets.load("salad")
    assert not (tmp_path / "cache" / "salad.rda").exists()


def test_offline_it_says_how_to_supply_the_file(served):
    _, server = served
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=r"Get it from http.*save it as .*salad\.rda.*PYMC_EPL_DATA"):
        datasets.load("salad")


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="sport, sport_marden, salad"):
        datasets.load("sports")


@pytest.fixture
def originals(data_dir, monkeypatch):
    monkeypatch.setenv("PYMC_EPL_DATA", str(data_dir / "original"))
    monkeypatch.setattr(datasets, "_HOST", "")  # An address without a scheme cannot be fetched.


@pytest.mark.usefixtures("originals")
@pytest.mark.parametrize("name", ["sport_marden", "gaming"])
def test_each_item_has_its_published_ranks(data_dir, name):
    data, expected = datasets.load(name), pd.read_csv(data_dir / f"{name}.csv")
    assert data.items == tuple(expected.columns)
    assert (data.ranks + 1).tolist() == expected.to_numpy().tolist()


@pytest.mark.usefixtures("originals")
def test_the_gaming_platforms_are_named_as_in_an_independent_copy(data_dir):
    data, long = datasets.load("gaming"), pd.read_csv(data_dir / "gaming_long.csv")
    ranks = long.pivot(index="person", columns="platform", values="rank")
    ranks = ranks.rename(columns={"Xbox": "X-Box", "PC": "Personal Computer"})
    assert (data.ranks + 1).tolist() == ranks[list(data.items)].to_numpy().tolist()


@pytest.mark.usefixtures("originals")
def test_the_papers_sport_table_is_the_inverse_of_its_source_and_says_so():
    paper, source = datasets.load("sport"), datasets.load("sport_marden")
    assert paper.items == source.items
    assert paper.ranks.tolist() == source.orderings.tolist()
    assert "inverts" in paper.credit and "sport_marden" in paper.credit


@pytest.mark.usefixtures("originals")
@pytest.mark.parametrize(
    ("name", "order", "exact"),
    [("sport_marden", (0, 1, 2, 3, 4, 5, 6), 0.9973), ("gaming", (5, 4, 3, 2, 1, 0), 0.9998)],
)
def test_the_modal_order_has_its_exact_probability(name, order, exact):
    idata = epl.fit(datasets.load(name), chains=2, draws=2000, tune=300, random_seed=1, quiet=True)
    modal = epl.analysis.order_probabilities(idata).iloc[0]
    assert modal["rho"] == order
    # Four standard errors of 2,000 effective draws.
    assert abs(modal["probability"] - exact) < 4 * np.sqrt(exact * (1 - exact) / 2000)
