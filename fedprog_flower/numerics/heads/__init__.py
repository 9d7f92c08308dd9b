"""The regression's heads: linear, a small network, a user's torch module, or wide."""
