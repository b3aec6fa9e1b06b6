import tempfile

import pytest

from pymc_epl import cli, study
from tests.batch.helpers import SMALL, Serial


@pytest.fixture(scope="session")
def serial_fits():
    return study.recovery(**SMALL, executor=Serial())


@pytest.fixture
def command(capsys):
    """Run `pymc-epl study`, and return its status, its output and its errors."""

    def run(*arguments):
        try:
            status = cli.main(["study", *map(str, arguments)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path_factory, monkeypatch):
    """For the checkpoint that `fit_many` leaves after an error."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.getbasetemp()))
