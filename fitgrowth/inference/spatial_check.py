"""The check that neighbours' residuals are not alike, as they are where the soil is patchy.

It is Moran's I of each plant's summed residuals, between it and its nearest neighbours. The
variance is taken from the products themselves, so it does not rest on an even spread.
"""

import numpy as np
import pandas as pd
import scipy
from scipy import special

from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.observation_model import Check

_NEAREST, _LEAST_PLANTS = 12, 20
_CHANCE, _MOST_CORRELATION = 0.01, 0.02
"""With a dozen neighbours, even that raises the variance of a mean by a quarter."""


def spatial_check(steps: Steps, residuals: pd.DataFrame) -> list[Check]:
    """Check that neighbours' residuals are not alike.

    `residuals` has a row for each measured increment of `steps`.
    """
    if not steps.mapped.any():
        return []
    seen, residual = steps.measured, residuals["residual"]
    table = pd.DataFrame(steps.place[seen], columns=["x", "y"]).assign(
        plot=steps.plot[steps.step[seen]],
        residual=(residual - residual.groupby(residuals["step"]).transform("mean")).clip(-4, 4),
    )
    by_plant = table.dropna().groupby(steps.plant[seen][table.notna().all(axis=1)])
    plants = by_plant.first().assign(residual=by_plant["residual"].sum() / np.sqrt(by_plant.size()))
    products = [
        _products(of_plot) for _, of_plot in plants.groupby("plot") if len(of_plot) >= _LEAST_PLANTS
    ]
    if not products or not (joined := np.concatenate(products)).any():
        return []
    p_value = float(special.ndtr(-joined.sum() / np.linalg.norm(joined)))
    return [
        Check(
            "spatial correlation",
            f"The residuals of neighbours correlate at {joined.mean():z.2f}.",
            p_value,
            not (p_value < _CHANCE and joined.mean() > _MOST_CORRELATION),
            "Some ground is better than the rest, which can hide competition, since good ground "
            "has both large neighbours and fast growth. A column that describes it can go in "
            "formulas=.",
            "block",
        )
    ]


def _products(plants: pd.DataFrame) -> np.ndarray:
    """Return the product of each pair's residuals, less what centring alone gives it.

    Ties in distance are all taken.
    """
    places, z = plants[["x", "y"]].to_numpy(), plants["residual"].to_numpy()
    tree, z = scipy.spatial.KDTree(places), (z - z.mean()) / (z.std() + 1e-300)
    reach = tree.query(places, [_NEAREST + 1])[0][:, 0] * (1 + 1e-6)
    near = tree.query_ball_point(places, reach)
    first, second = np.repeat(np.arange(len(z)), list(map(len, near))), np.concatenate(near)
    pairs = np.unique(
        (np.minimum(first, second) * len(z) + np.maximum(first, second))[first != second]
    )
    return z[pairs // len(z)] * z[pairs % len(z)] + z.any() / (len(z) - 1)
