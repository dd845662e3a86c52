"""The likelihood that ties together the increments of each plant: vigour, errors and tails."""
