"""Models of the function: scikit-learn estimators that can also drive the loop."""
