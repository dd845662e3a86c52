"""Uncertainty judged against plants or plots, in place of single increments."""
