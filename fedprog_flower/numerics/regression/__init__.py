"""Stage 3: the sites' sums, and the coordinator's searches."""
