"""Intervals for what a model derives from its parameters."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from fitgrowth.arrays import Floats
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.intervals import (
    REPLICATE_COLUMNS,
    SUMMARY,
    Intervals,
    replicate_columns,
)
from fitgrowth.inference.mle.lr_distribution import Reference
from fitgrowth.likelihood.design import Design
from fitgrowth.models.values import by_name


def derived_values(model: Any, design: Design, step_params: Floats) -> dict[tuple[str, str], Any]:
    """Return each derived quantity in each group, from values over (..., step, parameter)."""
    groups = max((term.groups for term in design.terms.values()), key=len, default={})
    named = by_name(design.parameters, step_params)
    return {
        (name, group): values[..., step]
        for name, values in model.derived(named).items()
        for group, step in groups.items()
    }


def derived_table(intervals: Intervals) -> pd.DataFrame:
    """Return the summary's rows of derived quantities.

    A profile interval is the range of a quantity over the region that the cut allows.
    """
    estimate, level = intervals.estimate, intervals.level
    objective, best = estimate.objective, estimate.best
    model, design = objective.likelihood.model, objective.design
    least = best.value - Reference(1).cut(level) / 2

    def at(coefficients: Floats) -> dict[tuple[str, str], Any]:
        return derived_values(model, design, design.step_params(design.of_groups(coefficients)))

    def end(key: tuple[str, str], side: int) -> float:
        inside = [
            best.coefficients,
            *(c for c, value in intervals.surface.visited if value > least - 0.1),
        ]
        start = objective(max(inside, key=lambda c: side * at(c)[key]))
        turn = np.linalg.inv(np.linalg.cholesky(start.information.dense() + np.eye(design.size))).T
        allowed = {
            "type": "ineq",
            "fun": lambda z: max(objective(start.coefficients + turn @ z).value - least, -1e6),
            "jac": lambda z: objective(start.coefficients + turn @ z).gradient @ turn,
        }

        def cost(z: Floats) -> float:
            return -side * np.log(at(start.coefficients + turn @ z)[key])

        zero = np.zeros(design.size)
        unit = np.linalg.norm(scipy.optimize.approx_fprime(zero, cost, 1e-4)) or 1.0
        extreme = scipy.optimize.minimize(
            lambda z: cost(z) / unit, zero, method="SLSQP", constraints=allowed
        )
        point = objective(start.coefficients + turn @ extreme.x)
        if point.value < least - 0.05 or (
            side > 0 and _beyond_upper_limit(estimate, point.coefficients)
        ):
            return side * np.inf
        return float(at(point.coefficients)[key])

    def row(key: tuple[str, str], value: float) -> tuple[Any, ...]:
        plain = lower, upper = end(key, -1), end(key, 1)
        slopes = scipy.optimize.approx_fprime(best.coefficients, lambda c: np.log(at(c)[key]), 1e-6)
        variance = estimate.robust.widest(slopes, level) if slopes.any() else None
        if variance is not None:
            logs = [np.log(bound) if bound > 0 else -np.inf for bound in plain]
            lower, upper = np.exp(variance.widen(logs, np.log(value), variance.cut(level)))
            lower = min(lower, plain[0])  # an open bound stays open
        widths = (
            np.log(high / low) if low > 0 else np.inf for low, high in ((lower, upper), plain)
        )
        known = bool(np.isfinite([lower, upper]).all()) and estimate.converged
        return *key, value, lower, upper, known, *replicate_columns(estimate, variance, *widths)

    rows = [row(key, float(value)) for key, value in at(best.coefficients).items()]
    return pd.DataFrame(rows, columns=[*SUMMARY, *REPLICATE_COLUMNS])


def _beyond_upper_limit(estimate: Estimate, coefficients: Floats) -> bool:
    design = estimate.objective.design
    limits = [estimate.objective.limits[name][1] for name in design.terms]
    return bool((design.linked(coefficients) > np.array(limits) - 1e-3).any())
