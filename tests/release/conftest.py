import json
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.release.expected import FIXTURES


@dataclass(frozen=True)
class Stored:
    folder: Path
    figures: dict

    def unpickled(self, name):
        return pickle.loads((self.folder / f"{name}.pickle").read_bytes())


@pytest.fixture(scope="session")
def stored_by(tmp_path_factory):
    """What the release wrote, by the major version of the PyMC that it ran on."""
    found = {}
    for line in "56":
        folder = tmp_path_factory.mktemp(f"pymc{line}")
        with zipfile.ZipFile(FIXTURES / f"pymc{line}.zip") as archive:
            archive.extractall(folder)
        found[line] = Stored(folder, json.loads((folder / "figures.json").read_text()))
    return found


@pytest.fixture(scope="session", params=["5", "6"], ids="pymc{}".format)
def stored(request, stored_by):
    return stored_by[request.param]
