"""The soft wall that keeps a model's own variance above 0.

`floors` are those of `DiffusionModel`: for each step, rows whose product with the model's values
must exceed 1.
"""

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.observation_model import Wall

_CURVATURE = 40.0
_INTO_WALL = 0.85
"""A move may go down to this product, or to this share of one that is lower already."""


def of_kinds(floors: Floats, steps: Steps, owners: Ints, width: int) -> Floats:
    """Return the floors of every kind of plant, or of the extreme kinds if they are many.

    `owners` are the columns of the parameters that the last ones are within-plot coefficients of.
    """
    design_rows = pd.DataFrame(steps.design_rows)
    if steps.kinds <= 2 * len(owners):
        first = design_rows.index.to_series().groupby([steps.step, steps.kind]).first()
        plants = first.unstack().ffill(axis=1).to_numpy(dtype=int)
    else:
        plants = np.c_[
            design_rows.groupby(steps.step).idxmin(), design_rows.groupby(steps.step).idxmax()
        ]
    rows = np.zeros((len(steps), plants.shape[1], floors.shape[1], width))
    rows[..., : floors.shape[2]] = floors[:, None]
    rows[..., -len(owners) :] = floors[:, None][..., owners] * steps.design_rows[plants][:, :, None]
    return rows.reshape(len(steps), -1, width)


def _products(floors: Floats, step_params: Floats) -> Floats:
    return np.matvec(floors, step_params[:, : floors.shape[2]])


def wall(floors: Floats, step_params: Floats) -> Wall | None:
    short = np.maximum(1 - _products(floors, step_params), 0)
    if not (touching := short.any(axis=1)).any():
        return None
    steps, width = step_params.shape
    rows, columns = floors[touching] * (short[touching] > 0)[:, :, None], slice(floors.shape[2])
    gradient, information = np.zeros((steps, width)), np.zeros((steps, width, width))
    gradient[touching, columns] = _CURVATURE * np.vecmat(short[touching], rows)
    information[touching, columns, columns] = _CURVATURE * rows.mT @ rows
    return Wall(-_CURVATURE * np.sum(short**2, axis=1) / 2, gradient, information)


def largest_step(floors: Floats, step_params: Floats, other: Floats) -> Floats:
    here = _products(floors, step_params)
    allowed = here - _INTO_WALL * np.minimum(here, 1)
    return (allowed / np.maximum(here - _products(floors, other), allowed)).min(axis=1)
