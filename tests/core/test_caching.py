"""Kernels on disk follow their source, in whichever file it lies."""

import importlib
import inspect
import os
import re
import shutil
from pathlib import Path

import pytest
from numba.core import caching
from numba.extending import is_jitted

import pymc_epl as epl
from pymc_epl.core import compiling
from pymc_epl.core.caching import sources_of
from tests.test_start import run

PACKAGE = Path(epl.__file__).parent
FILES = {
    "far": "SCALE = 2\n",
    "near": """from pymc_epl.core import (
    far,
)
from pymc_epl.core.compiling import helper
@helper
def scaled(x):
    return far.SCALE * x
""",
    "top": """from pymc_epl.core.compiling import kernel
from pymc_epl.core.near import scaled
@kernel
def answer(x):
    return scaled(x) + 1
""",
}


@pytest.fixture
def core(tmp_path):
    """An install with a kernel that calls a second file, which takes a constant from a third."""
    folder = tmp_path / "install" / "pymc_epl"
    shutil.copytree(PACKAGE, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in FILES.items():
        (folder / "core" / f"{name}.py").write_text(text)
    return folder / "core"


def answer(core):
    """What the kernel gives in a new process, and whether it was compiled for that."""
    variables = {key: own for key, own in os.environ.items() if not key.startswith("NUMBA")}
    variables |= {"PYTHONPATH": str(core.parents[1]), "PYTHONDONTWRITEBYTECODE": "1"}
    code = "from pymc_epl.core.top import answer; print(answer(10))"
    done = run(code, cwd=core.parents[1], env=variables)
    return int(done.stdout), "compiling" in done.stderr


def test_an_upgrade_in_place_runs_the_new_code_and_leaves_no_old_files(core):
    assert answer(core) == (21, True)
    (core / "far.py").write_text("SCALE = 3\n")
    assert answer(core) == (31, True)
    (core / "near.py").write_text(FILES["near"].replace("* x", "+ x"))
    (core / "__pycache__" / "top.renamed-7.py311.nbi").touch()
    assert answer(core) == (14, True)
    assert sorted(file.suffix for file in core.rglob("*.nb?")) == [".nbc", ".nbi"]


def test_other_files_dates_and_paths_are_no_part_of_the_key(core, tmp_path):
    assert answer(core) == (21, True)
    (core / "text.py").write_text("")
    shutil.copytree(core.parents[1], tmp_path / "moved", copy_function=shutil.copyfile)
    assert answer(tmp_path / "moved" / "pymc_epl" / "core") == (21, False)


def test_the_key_sees_every_import_of_a_module_with_kernels():
    files = [file for file in PACKAGE.rglob("*.py") if "core.compiling import" in file.read_text()]
    assert len(files) > 20
    for file in files:
        name = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        for value in vars(importlib.import_module(name)).values():
            value = value.py_func if is_jitted(value) else value
            if inspect.ismodule(value) or inspect.isfunction(value) or inspect.isclass(value):
                home = inspect.getmodule(value)
                if home.__name__.startswith("pymc_epl"):
                    assert Path(home.__file__) in sources_of(file), (name, value)


def test_nothing_goes_round_the_key():
    for file in PACKAGE.rglob("*.py"):
        assert not re.search(r"\bcache=True|enable_caching|^from \.", file.read_text(), re.M), file


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(caching, "IndexDataCacheFile"),
        lambda patch: patch.setattr(caching, "FunctionCache", lambda function: object()),
        lambda patch: patch.setattr(caching.IndexDataCacheFile, "__init__", lambda self: None),
    ],
)
def test_a_numba_that_has_changed_keeps_nothing_and_still_runs(monkeypatch, change):
    monkeypatch.setattr(compiling._notice, "remark", "")
    change(monkeypatch)
    double = compiling.kernel(lambda x: 2 * x)
    assert double(4) == 8 and double.stats.cache_path is None
    assert "cannot be kept" in compiling._notice.remark
