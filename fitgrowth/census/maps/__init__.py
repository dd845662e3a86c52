"""Where the plants stand: their positions, and the outline of each plot."""
