"""The standard models, and their fits."""
