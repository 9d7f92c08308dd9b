"""Distributions of life, censored likelihoods, and calibration."""
