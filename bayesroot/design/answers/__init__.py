"""What a `Result` says, in the forms that users ask for: tables, distributions, lattice cells."""
