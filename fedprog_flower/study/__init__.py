"""`fedprog study`: every combination of data, splits, methods, policies, settings and seeds."""
