"""Writing files safely, and the format of a saved result."""
