"""A table as people keep it: its cells, its headers, and the role of each column."""
