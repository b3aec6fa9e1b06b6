"""The random variables and their PyTensor log-probabilities."""

from pymc_epl.distributions import as_array as as_array
from pymc_epl.distributions import enrolment as enrolment
