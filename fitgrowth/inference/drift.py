"""The check that a parameter, such as the size asymmetry, does not drift over the steps.

Each step's own deviation is one Newton step from the fit, with its pace free. Those are regressed
on their order in time, and the trend is tested against their scatter.
"""

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.inference.meta_regression import MetaRegression
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.observation_model import Check

_CHANCE, _MOST_CHANGE, _LEAST_PERIODS = 0.005, 0.15, 4


def drift_check(specification: Specification, step_params: Floats) -> list[Check]:
    drift, steps = specification.model.drift, specification.steps
    if drift is None or drift.name in specification.fixed:
        return []
    name, likelihood = drift.name, specification.likelihood
    drifting, pace = ([p.name for p in likelihood.parameters].index(each) for each in drift)
    scores = likelihood.scores(step_params)
    matrix = scores.information.marginal(likelihood.shared_sd(step_params) ** 2)
    share = matrix[:, drifting, pace] / (matrix[:, pace, pace] + 1e-300)
    score = scores.gradient[:, drifting] - share * scores.gradient[:, pace]
    information = matrix[:, drifting, drifting] - share * matrix[:, drifting, pace]
    informative = (steps.residuals > 2) & (information > 1e-9 * matrix[:, drifting, drifting])
    table = pd.DataFrame({"score": score, "information": information})[informative]
    if steps.plot.max():  # what plots differ in by themselves is no drift
        sums = table.groupby(steps.plot[informative]).transform("sum")
        table["score"] -= table["information"] * sums["score"] / sums["information"]
    score, information = table.groupby(steps.period[informative]).sum().to_numpy().T
    if len(score) < _LEAST_PERIODS:
        return []

    design, df = np.vander(np.linspace(0, 1, len(score)), 2), len(score) - 2
    regression = MetaRegression(design, score / information, 1 / information, df)
    change, variance = (part.item() for part in regression.knapp_hartung(np.eye(1, 2), 1.0))
    p_value = float(2 * special.stdtr(df, -abs(change) / np.sqrt(variance)))
    consequence = (
        f"One value of {name} describes few of the steps, and its interval does not allow for "
        f"that. See result.step_by_step(), and let it change, as in formulas={{{name!r}: 'time'}}."
    )
    if specification.kind.vigour:
        consequence += f" Until then vigour takes up the drift, and {name} cannot be relied on."
    return [
        Check(
            "drift",
            f"From the first step to the last, {name} {'rises' if change > 0 else 'falls'} by "
            f"about {abs(change):.2f} more than the fit allows.",
            p_value,
            not (p_value < _CHANCE and abs(change) > _MOST_CHANGE),
            consequence,
            None,
        )
    ]
