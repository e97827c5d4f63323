"""Joseph's error models, and Wu's methods as their degenerate cases."""
