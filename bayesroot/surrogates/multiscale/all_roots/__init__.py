"""The default model in search of every root within the bounds."""
