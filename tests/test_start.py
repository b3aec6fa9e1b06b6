"""What a fresh process imports, compiles and says."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest

import pymc_epl as epl


def run(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [("fit --help", "pandas numba pymc"), ("read a.csv", "numba pymc")]
)
def test_help_and_reading_import_little(tmp_path, arguments, unwanted):
    (tmp_path / "a.csv").write_text("tea,milk,juice\n1,2,3\n2,1,3\n")
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from pymc_epl.cli import main; sys.exit(main())"
    )
    loaded = run(code, *arguments.replace("a.csv", str(tmp_path / "a.csv")).split()).stderr.split()
    assert "pymc_epl.cli" in loaded and not {*unwanted.split(), "scipy"} & set(loaded)


def test_every_public_name_is_found():
    assert all(getattr(epl, name) for name in epl.__all__) and set(epl.__all__) <= set(dir(epl))
    assert callable(epl.fit) and callable(epl.report) and not hasattr(epl, "nothing")


def test_an_unpickled_model_gets_our_step(tmp_path):
    model = epl.build_model(epl.Rankings.from_orderings([[0, 1, 2], [1, 0, 2]]))
    (tmp_path / "model").write_bytes(cloudpickle.dumps(model))
    code = (
        "import pickle, sys, pymc as pm; model = pickle.load(open(sys.argv[1], 'rb'));"
        "assert 'pymc_epl.step.method' not in sys.modules;"
        "from pymc_epl.moves import OrderGibbs;"
        "idata = pm.sample(5, tune=0, chains=1, model=model, epl={'moves': [OrderGibbs()]},"
        "compute_convergence_checks=False, progressbar=False); print(*idata.sample_stats)"
    )
    assert "accept_order_gibbs" in run(code, tmp_path / "model").stdout


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_keeps_its_kernels_and_says_when_it_compiles(tmp_path, has_home):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(epl.__file__).parent, tmp_path / "pymc_epl", ignore=ignored)
    # A file in the folder's place stops root too, which permissions would not.
    (blocked := tmp_path / "pymc_epl" / "core" / "__pycache__").touch()
    home = str(tmp_path / "home" if has_home else blocked)
    variables = {key: own for key, own in os.environ.items() if not key.startswith("NUMBA")}
    variables |= {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(tmp_path)}
    code = "from pymc_epl.core.arrays import log_add; print(log_add(0.0, -1e9))"
    first, second = (run(code, cwd=tmp_path, env=variables) for _ in range(2))
    assert first.stdout == second.stdout == "0.0\n" and first.stderr.count("compiling") == 1
    assert not second.stderr if has_home else "NUMBA_CACHE_DIR" in second.stderr
