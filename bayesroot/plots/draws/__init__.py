"""Posterior draws: `plots.trace` and `plots.pair`."""
