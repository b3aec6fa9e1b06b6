"""`EPLStep`, and the reading of a model's graph into what the moves need."""
