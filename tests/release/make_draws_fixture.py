"""Write the stored result with ragged rankings. Run once, from the root of the checkout."""

import pymc_epl as epl
from tests.models.test_many import STORED, TIED

data = epl.read_rankings(TIED, layout="ranks", ties="draw")
STORED.parent.mkdir(exist_ok=True)
epl.analysis.save(epl.fit(data, draws=10, chains=2, random_seed=1), STORED)
