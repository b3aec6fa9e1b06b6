"""Imports run one way, as docs/architecture.md lists them."""

import ast
from pathlib import Path

import pytest

import pymc_epl

LAYERS = [
    ["_compat"],
    ["core"],
    ["data", "moves", "distributions"],
    ["datasets"],
    ["step"],
    ["analysis"],
    ["plots", "relabel", "recover"],
    ["fit", "example"],
    ["batch", "comparison"],
    ["study"],
    ["cli"],
    ["__init__", "__main__"],
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}
ROOT = Path(pymc_epl.__file__).parent


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", LEVELS)
def test_a_part_imports_only_those_below_it(part):
    for path in [*ROOT.glob(f"{part}.py"), *ROOT.glob(f"{part}/**/*.py")]:
        for package, *inner in imported_modules(path):
            if package == "pymc_epl" and inner[0] != part:
                assert LEVELS[inner[0]] < LEVELS[part], (path.name, inner)
            if part in ("core", "moves", "data"):
                assert package not in ("pymc", "pytensor", "arviz"), path.name


def test_every_part_has_a_layer():
    assert {
        path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")
    } == set(LEVELS)
