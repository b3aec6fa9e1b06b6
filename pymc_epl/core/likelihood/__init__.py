"""Compiled kernels for the likelihood of rankings, given their order."""
