"""Reading a model's graph into the targets of the moves."""
