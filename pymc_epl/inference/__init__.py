"""The Hamiltonian engine: from a design, a prior and a space of orders to draws, with no PyMC."""
