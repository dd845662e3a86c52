"""From rates to futures: stands of single plants, size distributions and their moments."""
