"""Tables and checks for the result of `fit` or of your own model."""
