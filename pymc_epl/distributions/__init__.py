"""The random variables and their PyTensor log-probabilities."""
