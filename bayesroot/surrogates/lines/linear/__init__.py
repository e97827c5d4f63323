"""A Bayesian straight line."""
