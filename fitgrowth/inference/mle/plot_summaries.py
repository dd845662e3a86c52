"""What a fit with random effects says of them: their sds, tests of those, and each
plot's values.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.census.covariates import ALL
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.hypotheses import BOUNDARY_REFERENCE, boundary_p_value
from fitgrowth.inference.mle.intervals import REPLICATE_COLUMNS, SUMMARY
from fitgrowth.inference.mle.lr_distribution import Reference
from fitgrowth.inference.mle.plot_effects import Linearised
from fitgrowth.inference.mle.test_result import TestResult, untestable
from fitgrowth.likelihood.design import unlink
from fitgrowth.models.base import Parameter
from fitgrowth.models.values import one_value


def sd_table(estimate: Estimate, level: float) -> pd.DataFrame:
    """Return the rows of a fit's table for the sds between plots."""
    design, rows = estimate.design, []
    sds, plots = design.effects.sds, len(estimate.objective.likelihood.steps.first_steps)
    linear = cache(lambda: Linearised(estimate.objective, estimate.coefficients))
    for name, sd in sds.items():
        lower, upper = 0.0, np.inf
        if name not in estimate.plan.unidentified:
            lower, upper = linear().interval(sds, name, level)
        known, df = bool(np.isfinite(upper) and estimate.converged), plots - design.terms[name].size
        rows.append((f"{name}_sd", ALL, sd, lower, upper, known, "plot", plots, df, np.nan))
    return pd.DataFrame(rows, columns=[*SUMMARY, *REPLICATE_COLUMNS])


def sd_test(estimate: Estimate, name: str, value: float) -> TestResult:
    """Test a parameter's sd between plots by the restricted likelihood, as its interval does."""
    sd = Parameter(f"{name}_sd", zero=True)
    value = one_value(sd, value)
    words = f"{sd.name} = {value:.4g}"
    if name in estimate.plan.unidentified:
        return untestable(words, 1, name)
    linear = Linearised(estimate.objective, estimate.coefficients)
    best, top = linear.best(estimate.design.effects.sds, restricted=True)
    statistic = max(2 * (top - linear.best(best | {name: value}, held=name, restricted=True)[1]), 0)
    p_value, reference = Reference(1).p_value(statistic), Reference(1).name
    if value == 0:
        p_value, reference = boundary_p_value(statistic, 1), BOUNDARY_REFERENCE
    method = f"restricted likelihood ratio, {reference}"
    return TestResult(words, float(statistic), 1, p_value, method, replicate="plot")


def plot_values(estimates: Sequence[Estimate], level: float) -> pd.DataFrame:
    """Return each plot's own value of each varying parameter, with a Wald interval."""
    table = []
    for estimate in estimates:
        design, steps = estimate.design, estimate.objective.likelihood.steps
        if not design.effects.sds:
            continue
        covariance, at = estimate.robust.matrix(level), estimate.coefficients
        for name in design.effects.sds:
            rows = design.rows(name, steps.first_steps).toarray()
            linked = rows @ at
            if conversion := estimate.conversion_of(name):
                exponent = design.rows(conversion.unit.exponent, steps.first_steps).toarray()
                linked = linked + conversion.shift(exponent @ at)
                rows = rows + conversion.slope(exponent @ at)[:, None] * exponent
            errors = np.sqrt(np.sum(rows @ covariance * rows, axis=1))
            half = special.ndtri((1 + level) / 2) * np.outer(errors, [0, -1, 1])
            values = unlink(design.terms[name].parameter, linked[:, None] + half)
            if name in estimate.plan.unidentified:
                values[:, 1:] = -np.inf, np.inf
            plots = steps.frame["plot"].unique()
            table += [(plot, name, *row) for plot, row in zip(plots, values, strict=True)]
    return pd.DataFrame(table, columns=["plot", "parameter", "estimate", "lower", "upper"])
