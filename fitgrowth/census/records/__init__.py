"""A row for each plant and census, with the names of plants and what is known of plots."""
