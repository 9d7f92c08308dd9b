"""Units and their readings in memory, and generated fleets."""
