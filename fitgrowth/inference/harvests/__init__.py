"""Fits to the means of plots, which need no tagged plants."""
