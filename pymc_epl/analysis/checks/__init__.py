"""Whether the draws and the model can be trusted."""
