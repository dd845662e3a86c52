"""Work that takes many fits: the bootstrap, power, a fit for each group, and comparison."""
