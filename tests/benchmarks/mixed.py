"""`varying=` against R's nlme: python -m tests.benchmarks.mixed. It needs Rscript."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from tests.inference.mle.test_plot_effects import NLME, logistic_fit, logistic_plots, ours

if __name__ == "__main__":
    census, increments = logistic_plots()
    with tempfile.TemporaryDirectory() as folder:
        increments.to_csv(path := Path(folder, "increments.csv"))
        command = ["Rscript", Path(__file__).with_name("nlme.R"), path]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    theirs = dict(zip(NLME, map(float, printed.split()), strict=False))
    print(pd.DataFrame({"nlme": theirs, "fitgrowth": ours(logistic_fit(census))}))
