import pytest

from pymc_epl.data import read_rankings


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as if they were a file."""
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="data.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_rankings(folder / name, **options)

    return read
