"""The trial log and its SQLite file."""
