"""The default method for systems, and for all roots at once."""
