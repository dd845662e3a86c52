"""The share of many random deals in which each test rejects."""

import sys
import time

import pandas as pd

from tests.benchmarks.timing import machine, workers


def show_rates(one_deal, cases, usual_deals):
    """Run the cases on the command line, as CASE or CASE=DEALS, or else all of them."""
    print(machine())
    with workers() as pool:
        for case, _, deals in (text.partition("=") for text in sys.argv[1:] or cases):
            deals, start = int(deals or usual_deals), time.perf_counter()
            rows = pd.DataFrame(pool.map(one_deal, [case] * deals, range(deals)))
            rates = (100 * rows.astype(float).fillna(0).mean()).round(1).to_dict()
            seconds = time.perf_counter() - start
            print(f"{case}, {deals} deals in {seconds:.0f} s, in %:", rates, flush=True)
