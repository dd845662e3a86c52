"""The shapes that a table comes in, each turned into a row for each plant and census."""
