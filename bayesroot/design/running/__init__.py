"""Running the user's function: `find_root` and its relatives, workers and stopping."""
