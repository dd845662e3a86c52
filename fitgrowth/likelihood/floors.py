"""The soft wall that keeps a model's own variance above 0.

`floors` are those of `DiffusionModel`: for each step, rows whose product with the model's values
must exceed 1.
"""

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.step_likelihood import Wall

_CURVATURE = 40.0
_INTO_WALL = 0.85
"""A move may go down to this product, or to this share of one that is lower already."""


def of_kinds(floors: Floats, steps: Steps, owners: Ints, width: int) -> Floats:
    """For every kind of plant, or the extreme ones if they are many, over all `width` columns.

    `owners` are the columns of the parameters that the last ones are departures of.
    """
    traits = pd.DataFrame(steps.traits)
    if steps.kinds <= 2 * len(owners):
        first = traits.index.to_series().groupby([steps.step, steps.kind]).first()
        plants = first.unstack().ffill(axis=1).to_numpy(dtype=int)
    else:
        plants = np.c_[traits.groupby(steps.step).idxmin(), traits.groupby(steps.step).idxmax()]
    rows = np.zeros((len(steps), plants.shape[1], floors.shape[1], width))
    rows[..., : floors.shape[2]] = floors[:, None]
    rows[..., -len(owners) :] = floors[:, None][..., owners] * steps.traits[plants][:, :, None]
    return rows.reshape(len(steps), -1, width)


def _products(floors: Floats, local: Floats) -> Floats:
    return np.matvec(floors, local[:, : floors.shape[2]])


def wall(floors: Floats, local: Floats) -> Wall | None:
    short = np.maximum(1 - _products(floors, local), 0)
    if not (touching := short.any(axis=1)).any():
        return None
    steps, width = local.shape
    rows, own = floors[touching] * (short[touching] > 0)[:, :, None], slice(floors.shape[2])
    gradient, information = np.zeros((steps, width)), np.zeros((steps, width, width))
    gradient[touching, own] = _CURVATURE * np.vecmat(short[touching], rows)
    information[touching, own, own] = _CURVATURE * rows.mT @ rows
    return Wall(-_CURVATURE * np.sum(short**2, axis=1) / 2, gradient, information)


def room(floors: Floats, local: Floats, other: Floats) -> Floats:
    here = _products(floors, local)
    allowed = here - _INTO_WALL * np.minimum(here, 1)
    return (allowed / np.maximum(here - _products(floors, other), allowed)).min(axis=1)
