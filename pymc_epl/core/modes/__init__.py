"""Finding a posterior's modes, and the proposals fitted to them."""
