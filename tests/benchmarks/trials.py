"""Simulated field trials with the faults that make real ones slow to fit."""

import numpy as np
import pandas as pd


def grasses(seed=1):
    """4,000 tussocks in 40 plots, measured three times. Leaves, and whole plots, often shrink."""
    rng = np.random.default_rng(seed)
    plot = np.repeat(np.arange(40), 100)
    log_size, tables = rng.normal(2.7, 0.5, len(plot)), []
    for year, weather in enumerate((0.0, 0.2, -0.05)):
        if year:
            change = weather + rng.normal(0, 0.15, 40)[plot] + 0.3 * rng.standard_t(6, len(plot))
            log_size = log_size + change - 0.35 * (log_size - log_size.mean())
        size = np.exp(log_size).round(1).clip(0.5)
        columns = {"plot": plot, "treatment": plot % 4, "plant": np.arange(len(plot))}
        tables.append(pd.DataFrame(columns | {"year": year, "size": size}))
    return pd.concat(tables)


def trees(seed=1):
    """1,147 trees in 54 plots, of which 340 are measured a second time."""
    rng = np.random.default_rng(seed)
    plot = np.sort(rng.integers(54, size=1147))
    size = rng.lognormal(2.5, 0.6, len(plot))
    growth = rng.lognormal(0, 0.4, 54)[plot] * rng.gamma(2, 0.25, len(plot)) * np.sqrt(size)
    first = pd.DataFrame({"plot": plot, "treatment": plot % 3, "plant": np.arange(len(plot))})
    second = first.assign(year=5, size=(size + growth - 0.2).round(1)).sample(340, random_state=rng)
    return pd.concat([first.assign(year=0, size=size.round(1)), second])
