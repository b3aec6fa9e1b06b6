"""What the draws say about orders, supports and preferences."""
