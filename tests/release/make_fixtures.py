"""Write the fixtures of a release with its own code, from simulated data.

Add its commit to `cases.KINDS`. Then run this in `tests/`, once with each PyMC line:

    git worktree add --detach ../../release c8afb4c
    PYTHONPATH=../../release python -m release.make_fixtures

In `fixtures/COMMIT`, `pymc5.zip` and `pymc6.zip` get the files that a user of that line may have
stored, and `figures.json`, which says what the release read in them. `interface.json` lists the
public names, and `examples/` has the Python blocks of the release's manual.
"""

import contextlib
import dataclasses
import io
import json
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import cloudpickle
import pandas as pd
import pymc as pm
import pytensor
from pymc_epl.step.watch import MissedModeWarning

import pymc_epl as epl
from pymc_epl import analysis
from pymc_epl.cli import main

from . import cases, interface

RELEASE = Path(epl.__file__).resolve().parents[1]
_DESCRIBE = ["git", "-C", RELEASE, "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"]
COMMIT = subprocess.run(_DESCRIBE, capture_output=True, text=True, check=True).stdout.strip()
FIXTURES = Path(__file__).resolve().parent / "fixtures" / COMMIT


def plain_tables(tables):
    return {name: cases.plain_table(table) for name, table in tables.items()}


def run_command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(list(arguments)) == 0
    return printed.getvalue()


def write_results():
    figures, results = {}, {}
    for kind in cases.KINDS[COMMIT]:
        results[kind] = idata = cases.sampled(kind)
        analysis.save(idata, f"{kind}.nc")
        draws = analysis.read_draws(idata, model=cases.own_model(kind))
        figures[kind] = {
            "groups": cases.plain_groups(idata),
            "attrs": {k: v for k, v in idata.posterior.attrs.items() if k.startswith("epl_")},
            "tables": plain_tables(cases.tables(draws, kind, COMMIT)),
        }
    results["standard"].to_netcdf("by_arviz.nc", engine="h5netcdf")
    return figures, results


def write_command_output():
    flags = "--example --draws 60 --tune 60 --chains 2 --seed 1 --quiet --out command"
    run_command("fit", *flags.split())
    headings = {}
    for path in sorted(Path("command").iterdir()):
        headings[path.name] = list(pd.read_csv(path)) if path.suffix == ".csv" else []
        if path.suffix in (".png", ".html"):
            path.unlink()
    return headings


def write_checkpoints():
    batches = {
        each: cases.batch(COMMIT, each, each, random_seed=7) for each in cases.batches(COMMIT)
    }
    studies = {name: cases.study(name, f"{name}.jsonl", random_seed=7) for name in cases.STUDIES}
    return {
        **{
            folder: {name: cases.plain_groups(idata) for name, idata in batch.items()}
            for folder, batch in batches.items()
        },
        "studies": plain_tables(studies),
        "study_table": cases.plain_table(epl.study.table(studies["default"])),
        "study_command": run_command(*cases.study_command("command.jsonl"), "--seed", "7"),
    }


def rankings():
    Path("survey.csv").write_text("id,tea,coffee,juice\n1,2,1,3\n2,1,,\n3,,,\n4,1,1,2\n5,2,1,3\n")
    read = epl.read_rankings("survey.csv", unranked="below", ties="drop")
    found = {kind: cases.simulated(kind) for kind in ("complete", "top_k", "subsets", "partial")}
    return found | {"read": dataclasses.replace(read, credit="Simulated")}


def write_pickles(results):
    draws = {k: analysis.read_draws(idata) for k, idata in results.items() if k not in cases.OWN}
    records = {
        "summary": epl.summary(draws["mixture"]),
        "diagnostics": analysis.diagnostics(draws["mixture"]),
        "checks": analysis.predictive_checks(draws["mixture"]),
    }
    for each in draws.values():
        epl.summary(each, checks=False)  # What a `Draws` has cached is pickled with it.
    names = {name: each for name, each in interface.public_objects().items() if callable(each)}
    objects = {
        "rankings": rankings(),
        "read": {kind: cases.read(kind) for kind in cases.READ if COMMIT != cases.FIRST},
        "moves": cases.MOVES,
        "records": records,
        "draws": draws,
        "names": names,
        "warnings": [analysis.ConvergenceWarning("poor"), MissedModeWarning("missed")],
    }
    for name, content in objects.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(content, protocol=4))
    return {
        "rankings": {k: cases.plain_rankings(data) for k, data in objects["rankings"].items()},
        "read": {kind: cases.plain_frame(data) for kind, data in objects["read"].items()},
        "records": {
            name: {
                field: cases.plain_table(value) if isinstance(value, pd.DataFrame) else value
                for field, value in vars(record).items()
            }
            for name, record in records.items()
        },
    }, [*records.values(), objects["rankings"]["read"], *objects["moves"]]


def write_models():
    models = cases.models(COMMIT)
    Path("models.pickle").write_bytes(cloudpickle.dumps(models))
    figures = {}
    for kind, model in models.items():
        point = model.initial_point(random_seed=1)
        figures[kind] = {"point": cases.plain(point), "logp": cases.log_density(model, point)}
    return figures


def pickled_paths():
    """Each module and name of this package that the pickles hold."""
    found = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("pymc_epl"):
                found.add(f"{module}:{name}")
            return super().find_class(module, name)

    for path in Path().glob("*.pickle"):
        Reader(io.BytesIO(path.read_bytes())).load()
    return sorted(found)


def write_interface(figures, instances, command_files):
    listing = {
        "names": {k: interface.arguments(v) for k, v in interface.public_objects().items()},
        "fields": {
            type(each).__name__: [f.name for f in dataclasses.fields(each) if f.name[0] != "_"]
            for each in instances
        },
        "pickled": pickled_paths(),
        "flags": {command: interface.flags(command) for command in interface.commands()},
        "files": command_files,
        "columns": {
            kind: {name: list(table["columns"]) for name, table in own["tables"].items()}
            for kind, own in figures["results"].items()
        },
        "variables": {
            kind: interface.result_variables(own["groups"], kind)
            for kind, own in figures["results"].items()
        },
    }
    text = json.dumps(listing, indent=1, ensure_ascii=False)
    # One line for each innermost list or record.
    text = re.sub(r"\n {4,}|\n {3}(?=[\]}])", " ", text)
    (FIXTURES / "interface.json").write_text(text + "\n", encoding="utf-8")


def write_examples():
    (FIXTURES / "examples").mkdir(parents=True, exist_ok=True)
    for page in [RELEASE / "README.md", *RELEASE.glob("docs/*.md")]:
        if blocks := re.findall(r"^```python\n.*?^```\n", page.read_text("utf-8"), re.M | re.S):
            (FIXTURES / "examples" / f"{page.stem}.txt").write_text("\n".join(blocks), "utf-8")


def write_line(archive):
    figures = {"libraries": cases.libraries()}
    figures["results"], results = write_results()
    figures["comparison"] = cases.plain_table(
        analysis.compare({kind: results[kind] for kind in ("standard", "unrestricted", "mixture")})
    )
    figures["checkpoints"] = write_checkpoints()
    figures["pickles"], instances = write_pickles(results)
    figures["models"] = write_models()
    write_interface(figures, instances, write_command_output())
    Path("figures.json").write_text(json.dumps(figures))
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as files:
        for path in sorted(filter(Path.is_file, Path().rglob("*"))):
            files.write(path)


if __name__ == "__main__":
    if COMMIT not in cases.KINDS:
        sys.exit(f"pymc_epl is {COMMIT} in {RELEASE}. Put a clean release on PYTHONPATH.")
    warnings.simplefilter("ignore")  # The runs are too short to converge.
    pd.set_option("future.infer_string", False)  # Arrow's strings would need pyarrow to load.
    pytensor.config.traceback__limit = 0  # A pickled graph would hold the paths of its makers.
    pytensor.tensor.NoneConst.tag.trace = []
    write_examples()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_line(FIXTURES / f"pymc{pm.__version__.split('.')[0]}.zip")
