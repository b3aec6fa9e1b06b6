import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import rdata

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
    with pytest.raises(ValueError, match="sport, salad"):
        datasets.load("sports")
