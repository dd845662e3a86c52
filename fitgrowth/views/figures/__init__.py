"""The figures. Each is a list of panels, which a page may lay out in its own way."""
