"""What a result expects of the plants that it was fitted to: their sizes, rates and numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, unknown
from fitgrowth.inference.residuals import competitors
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import StandingSpecification
from fitgrowth.likelihood.growth import Forecast


def sizes(
    specification: Specification, local: Floats, found: Forecast, share: float, level: float
) -> pd.DataFrame:
    if share < 1:  # part of a step is a slower whole one
        found = specification.likelihood.given(local, found.effect + np.log(share), exact=True)
    reach = special.ndtri((1 + level) / 2) * found.cv
    lower, upper = found.median * special.inv_boxcox([-reach, reach], found.exponent)
    return competitors(specification).assign(
        observed=specification.steps.end,
        predicted=found.median,
        lower=np.nan_to_num(lower),
        upper=upper,
    )


def rates(specification: Specification, found: Forecast, typical: Sequence[Floats]) -> pd.DataFrame:
    steps, table = specification.steps, competitors(specification)
    points, weights = hermite_e.hermegauss(7)
    ratio = special.inv_boxcox(found.cv[:, None] * points, found.exponent)
    ends = found.median[:, None] * np.nan_to_num(ratio, posinf=0)
    mean, square = (ends**power @ weights / weights.sum() for power in (1, 2))
    table["G"], table["D"] = np.array([mean - steps.size, square - mean**2]) / steps.duration
    if mortality := specification.model.mortality:
        values, fitted = specification.on_all_steps(typical), specification.all_steps.residuals > 0
        level, slope = (values[name][:, fitted][:, steps.step] for name in ("a_m", "b_m"))
        last = found.median if mortality.rates == "instantaneous" else steps.size
        path = np.geomspace(steps.size, last, 9)[1::2, None]
        hazard = np.exp(np.minimum(level + slope * path, 50)).mean(axis=0) * steps.duration
        table["M"] = -np.expm1(-hazard).mean(axis=0) / steps.duration
    return table


def counts(specification: Specification, locals_: Floats, plot: object, edges: ArrayLike) -> Floats:
    if not isinstance(specification, StandingSpecification):
        raise FitError(f"{specification.model!r} gives the sizes of no one census. Use project.")
    plots = list(specification.steps.frame["plot"])
    if label(plot) not in plots:
        raise FitError(unknown("plot", label(plot), plots))
    k, between = plots.index(label(plot)), np.asarray(edges, dtype=float)
    above = [specification.model.intensity(between, local[k])[1] for local in locals_]
    return -np.diff(np.mean(above, axis=0)) * specification.steps.plot_constants[k, 1]
