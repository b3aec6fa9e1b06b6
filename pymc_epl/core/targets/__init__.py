"""What a move sees: one posterior, a mixture, or a whole model."""
