"""Sample-average and retrospective approximation, which fix the random numbers."""
