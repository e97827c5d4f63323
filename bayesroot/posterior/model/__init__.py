"""The PyMC model that `Result.pymc_model` returns."""
