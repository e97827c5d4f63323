"""Zero-mean and universal Kriging, and the pinned kernel."""
