"""The coordinator's dealings with the sites: who takes part, and the sum of their replies."""
