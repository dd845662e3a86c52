"""From sets of parameter values to what becomes of a plot and of each of its plants."""
