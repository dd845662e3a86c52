"""Posteriors. PyMC, nutpie and ArviZ are imported here and nowhere else."""
