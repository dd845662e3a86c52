"""Treatment effects: one reference grid, and a file for each kind of source that supplies it."""
