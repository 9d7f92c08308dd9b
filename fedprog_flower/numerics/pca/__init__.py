"""Stages 1 and 2: the subspace, and the scores."""
