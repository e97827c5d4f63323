"""Read what users report, in the forms that they hold it, before any of it is stored."""
