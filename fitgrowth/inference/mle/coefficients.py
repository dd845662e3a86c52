"""The table of the coefficients of a fit's formulas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.estimate import Estimate

_COLUMNS = ["parameter", "term", "estimate", "lower", "upper", "se", "df", "p_value"]


def all_determined(summary: pd.DataFrame, name: str, per_step: bool) -> bool:
    """Return whether a verdict may rest on a parameter: on all its values, or on some of a step."""
    determined = summary.loc[summary["parameter"] == name, "identified"]
    return bool(determined.any() if per_step else determined.all())


def coefficient_table(
    estimates: Sequence[Estimate], summary: pd.DataFrame, level: float
) -> pd.DataFrame:
    """Return each named coefficient, with no error or test unless the `summary` determines it."""
    rows: list[tuple[object, ...]] = []
    for estimate in estimates:
        for name, label, contrast in estimate.design.named_coefficients():
            value = float(contrast @ estimate.coefficients)
            per_step = estimate.design.terms[name].parameter.per_step
            if not all_determined(summary, name, per_step) or estimate.why_untestable(
                contrast[None]
            ):
                rows.append((name, label, value, -np.inf, np.inf, np.nan, np.nan, np.nan))
                continue
            rows.append((name, label, value, *_interval_and_test(estimate, contrast, level)))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _interval_and_test(estimate: Estimate, contrast: Floats, level: float) -> tuple[float, ...]:
    """Return the bounds, se, df and p-value. The interval just reaches 0 at the level 1 - p."""
    value = np.array([contrast @ estimate.coefficients])
    plain = estimate.robust.by_the_likelihood(contrast[None])
    variances, bounds = [plain, *estimate.robust.variances(contrast[None])], (np.inf, -np.inf)
    for variance in variances:
        bounds = variance.widen(bounds, value[0], variance.cut(level))
    p_value = max(variance.f_test(value).p_value for variance in variances)
    widest = max(variances[1:] or [plain], key=lambda each: each.error**2 * each.cut(level))
    return *bounds, (bounds[1] - bounds[0]) / 2 / np.sqrt(widest.cut(level)), widest.df, p_value
