"""The trials under the fitted curve or surface: `plots.curve`."""
