"""Models built on a line through the root."""
