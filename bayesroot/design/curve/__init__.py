"""The root as a curve: its result, and `fit_root_curve`."""
