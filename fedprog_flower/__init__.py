"""Federated failure-time prediction on Flower."""
