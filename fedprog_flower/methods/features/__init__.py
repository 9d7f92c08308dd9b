"""From signals to the rows of a regression, by each method."""
