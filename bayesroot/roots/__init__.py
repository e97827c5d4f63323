"""What every family of methods needs in order to find a root, written once."""
