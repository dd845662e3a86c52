"""Models of plant growth and competition, fitted to field censuses."""

import lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi. Each is imported on first use, so that reading a
# file does not wait for JAX, nor a fit for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
