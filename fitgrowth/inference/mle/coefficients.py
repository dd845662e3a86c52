"""The table of the coefficients of a fit's formulas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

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
    rows = []
    for estimate in estimates:
        for name, label, contrast in estimate.design.named_coefficients():
            value = float(contrast @ estimate.coefficients)
            per_step = estimate.design.terms[name].parameter.per_step
            if not all_determined(summary, name, per_step) or estimate.why_untestable(
                contrast[None]
            ):
                rows.append((name, label, value, -np.inf, np.inf, np.nan, np.nan, np.nan))
                continue
            variance = estimate.robust.wald(contrast[None], level)
            half = variance.error * np.sqrt(variance.cut(level))
            test = variance.error, variance.df, variance.f_test(np.array([value])).p_value
            rows.append((name, label, value, value - half, value + half, *test))
    return pd.DataFrame(rows, columns=_COLUMNS)
