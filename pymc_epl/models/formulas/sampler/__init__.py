"""The sampler that `fit` gives a formula. It works on the design, not on the model's graph."""
