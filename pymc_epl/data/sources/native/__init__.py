"""Loaders that `isolation` runs in a separate process. They import little, to start quickly."""
