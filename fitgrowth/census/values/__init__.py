"""The cells of a column as numbers, sizes, statuses or times."""
