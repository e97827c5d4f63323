"""Where one equation holds among several variables: the root as a curve, and the cheapest point."""
