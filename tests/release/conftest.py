import itertools
import json
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.release import cases
from tests.release.expected import FIXTURES


@dataclass(frozen=True)
class Stored:
    release: str
    folder: Path
    figures: dict

    def unpickled(self, name):
        return pickle.loads((self.folder / f"{name}.pickle").read_bytes())


@pytest.fixture(scope="session")
def stored_by(tmp_path_factory):
    """What each release wrote, by its commit and the major version of the PyMC that it ran on."""
    found = {}
    for release, line in itertools.product(cases.KINDS, "56"):
        folder = tmp_path_factory.mktemp(f"pymc{line}")
        with zipfile.ZipFile(FIXTURES / release / f"pymc{line}.zip") as archive:
            archive.extractall(folder)
        figures = json.loads((folder / "figures.json").read_text())
        found[release, line] = Stored(release, folder, figures)
    return found


@pytest.fixture(params=cases.KINDS)
def release(request):
    """A test that takes an argument of this name from `parametrize` gets just those releases."""
    return request.param


@pytest.fixture(params=["5", "6"], ids="pymc{}".format)
def stored(request, release, stored_by):
    return stored_by[release, request.param]
