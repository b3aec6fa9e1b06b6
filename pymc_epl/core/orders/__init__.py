"""The sets of reference orders, and the recursions that sum, draw and maximise over them."""
