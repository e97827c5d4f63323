"""Simon's local-average and likelihood-ratio estimators."""
