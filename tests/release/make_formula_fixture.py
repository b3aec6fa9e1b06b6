"""Store a small fit of a formula. Run it only for a new format, into a new folder.

Usage: python -m tests.release.make_formula_fixture FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import pymc_epl as epl
from tests.analysis.results import for_new_ranker
from tests.formulas.cases import QUIET, grid, ranked, read

if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    rng = np.random.default_rng(0)
    table = grid(12, 3, rng)
    data = read(ranked(table, table["x"], (2, 1, 0), rng))
    formula = "poly(x, 2) + np.log(price) + item:scale(age) + (0 + item | region)"
    idata = epl.fit(data, formula=formula, order_by="region", draws=10, chains=2, **QUIET)
    epl.analysis.save(idata, folder / "result.nc")
    covariates = {"x": {"i0": -1, "i1": 0, "i2": 2}, "age": 30, "region": "south"}
    [part] = for_new_ranker(epl.analysis.read_draws(idata), None, covariates).parts
    expected = {
        "coefficients": epl.analysis.coefficients(idata)["mean"].to_dict(),
        "covariates": covariates,
        "supports": np.exp(part.log_p).mean(axis=(0, 1, 2)).tolist(),
    }
    (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")
