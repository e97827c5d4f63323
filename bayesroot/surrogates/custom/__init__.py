"""Models that the user chooses: a sigmoid, any parametric curve, or any regressor."""
