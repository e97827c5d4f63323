"""The sampler, PyMC and ArviZ. Knows no family of surrogates, and loads PyMC on first use."""
