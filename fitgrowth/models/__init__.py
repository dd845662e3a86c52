"""One file a theory: its parameters, starting values and rates."""
