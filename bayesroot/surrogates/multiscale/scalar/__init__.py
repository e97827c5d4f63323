"""The default method for one equation in one unknown."""
