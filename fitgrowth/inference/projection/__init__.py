"""From a fit or a posterior to the size distribution that it leads to."""
