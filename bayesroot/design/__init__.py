"""The loop: studies, results, stopping and workers."""
