"""Write the stored result with ties, weights, listed orders and labels. Run once, as a module."""

import json

import pandas as pd

import pymc_epl as epl
from tests.release.test_format_two import DAYS, FOLDER, rankings

idata = epl.fit(rankings(), order=["forward", "backward"], draws=10, chains=2, random_seed=1)
idata.posterior.coords["day"] = pd.Index(DAYS)
FOLDER.mkdir(exist_ok=True)
epl.analysis.save(idata, FOLDER / "result.nc")
means = epl.analysis.supports(idata)["mean"].to_dict()
(FOLDER / "expected.json").write_text(json.dumps(means, indent=1) + "\n")
