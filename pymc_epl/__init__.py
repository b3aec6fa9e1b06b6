"""The Extended Plackett-Luce ranking model for PyMC."""
