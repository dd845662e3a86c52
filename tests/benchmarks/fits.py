"""One timed fit with the defaults: python -m tests.benchmarks.fits NAME

It prints the seconds, the peak memory in GB and the log-likelihood. `release` runs it with each
version of the package, so it uses only public names.
"""

import sys
import time

import fitgrowth as fg
from tests import field
from tests.benchmarks.timing import peak_gb
from tests.stands import quietly

FITS = {
    "spruce-full": lambda: (fg.read_census(field.table("spruce")), fg.Richards(), "full"),
    "pines-hectare": lambda: (field.MAPS["radiata"](), fg.Neighbourhood(), "shared"),
    "scbi-hectare": lambda: (field.MAPS["scbi hectare"](), fg.Neighbourhood(), "shared"),
    "scbi": lambda: (field.FILES["scbi"](), fg.Richards(), "shared"),
    "scbi-neighbours": lambda: (field.MAPS["scbi"](), fg.Neighbourhood(species="sp"), "shared"),
}

if __name__ == "__main__":
    census, model, noise = FITS[sys.argv[1]]()
    start = time.perf_counter()
    fit = quietly(fg.fit, census, model, noise=noise)
    print(fit, file=sys.stderr)
    print(time.perf_counter() - start, peak_gb(), fit.loglik)
