"""Store a small pooled fit. Run it only for a new format, into a new folder.

Usage: python -m tests.release.make_pooled_fixture FOLDER
"""

import json
import sys
from pathlib import Path

import pymc_epl as epl
from tests.inference.test_pooled import QUIET, RACES

if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    idata = epl.fit(RACES, order="backward", draws=10, chains=2, **QUIET)
    epl.analysis.save(idata, folder / "result.nc")
    expected = epl.analysis.score(idata, RACES).tolist()
    (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")
