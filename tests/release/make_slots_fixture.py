"""Store the result of a model of one's own with draws. Run once, from the root of the checkout."""

import pymc as pm

import pymc_epl as epl
from tests.distributions.test_draws import STORED, own_model

STORED.parent.mkdir()
options = {"tune": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
epl.analysis.save(pm.sample(10, model=own_model(), **options), STORED)
