"""Intervals for what a model derives from its parameters."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from fitgrowth.census.steps import Floats
from fitgrowth.inference.reference import Reference
from fitgrowth.inference.search import Search
from fitgrowth.likelihood.design import Design


def derived_values(model: Any, design: Design, local: Floats) -> dict[tuple[str, str], Any]:
    """Each derived quantity in each group, from values over (..., step, parameter)."""
    groups = max((term.groups for term in design.terms.values()), key=len, default={})
    named = {parameter.name: local[..., i] for i, parameter in enumerate(design.parameters)}
    return {
        (name, group): values[..., step]
        for name, values in model.derived(named).items()
        for group, step in groups.items()
    }


def derived_table(search: Search, level: float) -> pd.DataFrame:
    """A profile interval is the range of a quantity over the region that the cut allows."""
    objective, best = search.objective, search.best
    model, design = objective.likelihood.model, objective.design
    least = best.value - Reference(1).cut(level) / 2

    def at(coefficients: Floats) -> dict[tuple[str, str], Any]:
        return derived_values(model, design, design.local(coefficients))

    def end(key: tuple[str, str], side: int) -> float:
        inside = [best.coefficients, *(c for c, value in search.visited if value > least - 0.1)]
        start = objective(max(inside, key=lambda c: side * at(c)[key]))
        turn = np.linalg.inv(np.linalg.cholesky(start.information + np.eye(design.size))).T
        allowed = {
            "type": "ineq",
            "fun": lambda z: max(objective(start.coefficients + turn @ z).value - least, -1e6),
            "jac": lambda z: objective(start.coefficients + turn @ z).gradient @ turn,
        }

        def cost(z: Floats) -> float:
            return -side * np.log(at(start.coefficients + turn @ z)[key])

        zero = np.zeros(design.size)
        unit = np.linalg.norm(optimize.approx_fprime(zero, cost, 1e-4)) or 1.0
        found = optimize.minimize(
            lambda z: cost(z) / unit, zero, method="SLSQP", constraints=allowed
        )
        point = objective(start.coefficients + turn @ found.x)
        if point.value < least - 0.05 or (
            side > 0 and _beyond_upper_limit(search, point.coefficients)
        ):
            return side * np.inf
        return float(at(point.coefficients)[key])

    rows = [
        (*key, float(value), end(key, -1), end(key, 1))
        for key, value in at(best.coefficients).items()
    ]
    table = pd.DataFrame(rows, columns=["parameter", "group", "estimate", "lower", "upper"])
    return table.assign(
        identified=[bool(np.isfinite(row[3:]).all()) and search.converged for row in rows]
    )


def _beyond_upper_limit(search: Search, coefficients: Floats) -> bool:
    design = search.objective.design
    limits = [search.objective.limits[name][1] for name in design.terms]
    return bool((design.linked(coefficients) > np.array(limits) - 1e-3).any())
