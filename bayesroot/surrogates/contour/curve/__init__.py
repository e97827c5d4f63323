"""The root as a curve r(c) along one or two contexts."""
