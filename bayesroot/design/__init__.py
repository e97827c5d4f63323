"""The loop: a study, its trials and its result. `running` drives it with a function."""
