"""Numerical inference for the surrogates. PyMC is imported on first use only."""
