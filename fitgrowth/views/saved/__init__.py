"""A result as one netCDF file. docs/results.md describes the format."""

FORMAT, VERSION = "fitgrowth result", 2
