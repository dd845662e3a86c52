"""A posterior in the terms of an `Estimate`, for what is computed alike from it and a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.inference.bayes.draws import Draws
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.design import PlotEffects
from fitgrowth.runtime import double_precision


class CentralDraw(NamedTuple):
    """One submodel at a draw near the centre. The medians themselves may lie off a curved ridge.

    Attributes:
        estimate: At that draw. Its random effects have an sd of 1, and so are the plots' offsets.
        draws: All the reported draws of its coefficients, over (draw, coefficient).
    """

    estimate: Estimate
    draws: Floats


@double_precision
def central_draw(submodel: Submodel, draws: Draws, index: int) -> CentralDraw:
    """Return the central draw of a specification's submodel, whose place there is `index`."""
    steps, pooled = submodel.likelihood.steps, submodel.objective()
    names = [name for name in draws.varying if name in submodel.design.terms]
    plots = pd.unique(steps.frame["plot"])

    def coefficients(each: Draws) -> Floats:
        offsets = [each.variables[f"{name}_offset"].sel(plot=plots).to_numpy() for name in names]
        parts = [np.stack(offsets, axis=-1)] if names else []
        return np.hstack(
            [p.reshape(each.log_prior.size, -1) for p in (*parts, each.coefficients[index])]
        )

    sampled = coefficients(draws.sampled)
    distances = (sampled - np.median(sampled, axis=0)) / (sampled.std(axis=0) + 1e-300)
    at = sampled[np.square(distances).sum(axis=1).argmin()]
    design = pooled.design.varying(PlotEffects(steps.plot, dict.fromkeys(names, 1.0)))
    objective = replace(pooled, design=design)
    return CentralDraw(
        Estimate(submodel, objective, objective(at), True, [at]), coefficients(draws)
    )
