"""Untagged harvests: sizes at several densities, or at several times."""
