"""From cells and their description to lives with their readings."""
