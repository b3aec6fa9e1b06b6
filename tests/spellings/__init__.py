"""Many ways to write a model, each with an answer that shares no code with the sampler."""
