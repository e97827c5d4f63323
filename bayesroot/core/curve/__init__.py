"""The vocabulary of a root that varies with a context: its space and its belief."""
