"""Orders, likelihoods and mode finding in NumPy and Numba. Nothing here knows PyMC."""
