"""Score tests of whether plots that share a parameter differ in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.likelihood.objective import Objective
from fitgrowth.likelihood.reference_size import rate_conversion, typical_size


class ScoreTest(NamedTuple):
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.df, self.statistic))


def plot_score_tests(
    objective: Objective, step_params: Floats, names: Sequence[str]
) -> dict[str, ScoreTest]:
    """Return for each parameter the test of a value in each plot, against the design's values."""
    design, likelihood, tests = objective.design, objective.likelihood, {}
    if not names:
        return {}
    chosen = [list(design.terms).index(name) for name in names]
    gradient, information, informed = objective.by_plot(step_params, chosen)
    for at, name in enumerate(names):
        used = informed[:, at]
        direction = _direction(objective, step_params, names, name)[used]
        weight = np.sqrt(np.vecdot(direction, np.matvec(information[used], direction)))
        z = np.vecdot(direction, gradient[used]) / weight
        fitted = design.terms[name].rows(likelihood.steps.first_steps[used]) * weight[:, None]
        solution, _, rank, _ = np.linalg.lstsq(fitted, z)
        if len(z) > rank:
            tests[name] = ScoreTest(float(np.sum((z - fitted @ solution) ** 2)), len(z) - int(rank))
    return tests


def _direction(
    objective: Objective, step_params: Floats, names: Sequence[str], name: str
) -> Floats:
    """Return how each plot's link values move with one. An exponent keeps the typical rate."""
    design, steps = objective.design, objective.likelihood.steps
    direction = np.tile([float(other == name) for other in names], (len(steps.first_steps), 1))
    conversion = rate_conversion(design, steps, objective.likelihood.model)
    if conversion and name == conversion.unit.exponent and conversion.unit.rate in names:
        linked = design.to_linked(step_params)[steps.first_steps, list(design.terms).index(name)]
        slope = conversion.slope(linked, typical_size(steps))
        direction[:, names.index(conversion.unit.rate)] = -slope
    return direction
