"""Sampling under a known order, at a cost that follows the items shown."""
