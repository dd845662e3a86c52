"""Weak default priors, scaled to the data, and their wording."""

import numpy as np

from fitgrowth.inference.part import Part
from fitgrowth.likelihood.design import link
from fitgrowth.models.base import Parameter, Prior
from fitgrowth.models.noise import NoiseTerm

PLOT_SD_SCALE = 0.3
"""Of the half-normal prior on the sd between plots, in units of the parameter's own prior sd."""


def default_priors(part: Part) -> dict[str, Prior]:
    steps, model = part.likelihood.steps, part.likelihood.model
    start = {p.name: p.start for p in model.parameters} | dict(model.starts(steps)[0])
    wide = {}
    for parameter in model.parameters:
        centre = link(parameter, start[parameter.name])
        spread = 4.0 if parameter.positive else 3 * max(1.0, float(np.abs(centre).max()))
        wide[parameter.name] = Prior(centre, spread)
    noise = {
        p.name: p.prior if isinstance(p.prior, Prior) else p.prior(steps)
        for p in part.design.parameters
        if isinstance(p, NoiseTerm)
    }
    return wide | dict(model.priors(steps)) | noise


def describe(parameter: Parameter, prior: Prior) -> str:
    def numbers(values: object) -> str:
        low, high = (f"{end(values):.3g}" for end in (np.min, np.max))  # type: ignore[call-overload]
        return low if low == high else f"[{low} to {high}]"

    mean = numbers(prior.centre) + "".join(
        f" {'-' if slope < 0 else '+'} {abs(slope):.3g} * {name}"
        for name, slope in prior.slopes.items()
    )
    return f"{'LogNormal' if parameter.positive else 'Normal'}({mean}, {numbers(prior.sd)})"
