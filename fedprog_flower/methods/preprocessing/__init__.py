"""From readings to clean, standardised signals, and the sums by which the sites agree on the scales."""
