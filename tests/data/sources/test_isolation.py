"""The parsers' process, where Python is not started as usual."""

import sys

import pytest

from tests.data.helpers import spell
from tests.data.sources import writers

BOOK = writers.xlsx([list("abc"), [3, 1, 2], [2, 3, 1]])


def program(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def test_python_may_print_as_it_starts(read, tmp_path, monkeypatch):
    noise = "import os; print('flushed', flush=True); os.write(1, b'\\x80\\x05'); print('held')"
    (tmp_path / "sitecustomize.py").write_text(noise)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert spell(read(BOOK)) == "bca cab"


@pytest.mark.parametrize("script", [None, "", "echo usage", "exit 2"])
def test_python_is_found_without_sys_executable(read, tmp_path, monkeypatch, script):
    monkeypatch.setattr(sys, "executable", script and program(tmp_path / "python", script))
    assert spell(read(BOOK)) == "bca cab"


@pytest.mark.parametrize(("name", "is_frozen"), [("host", False), ("python-app", True)])
def test_a_host_is_never_started_again(read, tmp_path, monkeypatch, name, is_frozen):
    monkeypatch.setattr(sys, "executable", program(tmp_path / name, f"touch {tmp_path}/started"))
    monkeypatch.setattr(sys, "frozen", is_frozen, raising=False)
    for prefix in ("exec_prefix", "base_exec_prefix"):
        monkeypatch.setattr(sys, prefix, str(tmp_path))
    with pytest.raises(ValueError, match=r"none could be started.*Set sys\.executable.*as CSV"):
        read(BOOK)
    assert not (tmp_path / "started").exists()
