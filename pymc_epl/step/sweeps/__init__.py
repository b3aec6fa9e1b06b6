"""Running the moves on those targets."""
