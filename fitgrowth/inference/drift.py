"""The check that a parameter, such as the size asymmetry, does not drift over the steps.

Each step's own departure is one Newton step from the fit, with its pace free. Those are regressed
on their order in time, and the trend is judged against their scatter.
"""

import numpy as np
import pandas as pd
import scipy
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.step_likelihood import Check

NAME = "drift"
_CHANCE, _MOST_CHANGE, _LEAST_PERIODS = 0.005, 0.15, 4


def variance_between(score: Floats, information: Floats, df: float) -> float:
    """Paule and Mandel's, for units whose own estimates are score / information."""
    score, information = score[information > 0], information[information > 0]

    def excess(variance: float) -> float:
        return float(np.sum(score**2 / information / (1 + variance * information))) - df

    if df < 1 or excess(0.0) <= 0:
        return 0.0
    most = 2 * float(np.sum((score / information) ** 2)) / df
    return scipy.optimize.brentq(excess, 0.0, most, xtol=1e-3 / information.max(), rtol=1e-3)


def drift_check(specification: Specification, local: Floats) -> list[Check]:
    drift, steps = specification.model.drift, specification.steps
    if drift is None or drift.name in specification.fixed:
        return []
    name, likelihood = drift.name, specification.likelihood
    own, pace = ([p.name for p in likelihood.parameters].index(each) for each in drift)
    scores = likelihood.scores(local)
    matrix = scores.information.marginal(likelihood.shared_sd(local) ** 2)
    share = matrix[:, own, pace] / (matrix[:, pace, pace] + 1e-300)
    score = scores.gradient[:, own] - share * scores.gradient[:, pace]
    information = matrix[:, own, own] - share * matrix[:, own, pace]
    told = (steps.residuals > 2) & (information > 1e-9 * matrix[:, own, own])
    table = pd.DataFrame({"score": score, "information": information})[told]
    if steps.plot.max():  # what plots differ in by themselves is no drift
        sums = table.groupby(steps.plot[told]).transform("sum")
        table["score"] -= table["information"] * sums["score"] / sums["information"]
    score, information = table.groupby(steps.period[told]).sum().to_numpy().T
    if len(score) < _LEAST_PERIODS:
        return []

    estimate, df = score / information, len(score) - 2
    design, variance = np.vander(np.linspace(0, 1, len(score)), 2), 0.0
    for _ in range(4):
        weight = (1 / information + variance) ** -0.5
        solver = np.linalg.pinv(design * weight[:, None])
        rest = estimate - design @ (line := solver @ (estimate * weight))
        variance = variance_between(rest * information, information, df)
    error = np.sqrt(max(np.sum((rest * weight) ** 2) / df, 1) * (solver @ solver.T)[0, 0])
    p_value = float(2 * special.stdtr(df, -abs(line[0]) / error))
    consequence = (
        f"One value of {name} describes few of the steps, and its interval does not allow for "
        f"that. See result.step_by_step(), and let it change, as in formulas={{{name!r}: 'time'}}."
    )
    if specification.kind.vigour:
        consequence += f" Until then vigour takes up the drift, and {name} cannot be relied on."
    return [
        Check(
            NAME,
            f"From the first step to the last, {name} {'rises' if line[0] > 0 else 'falls'} by "
            f"about {abs(line[0]):.2f} more than the fit allows.",
            p_value,
            not (p_value < _CHANCE and abs(line[0]) > _MOST_CHANGE),
            consequence,
        )
    ]
