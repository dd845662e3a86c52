"""What is read off the counts of plants in cells of size, in each draw and over the draws."""

from collections.abc import Sequence

import numpy as np
import scipy

from fitgrowth.arrays import Floats
from fitgrowth.forward.moments import moments

_QUANTILES = {"q10": 0.1, "q50": 0.5, "q90": 0.9}


def stand_statistics(edges: Floats, centres: Floats, numbers: Floats) -> dict[str, Floats]:
    """Return the quantities of `Projection.summary`, over all axes of `numbers` but its cells."""
    described, total = moments(centres, numbers), numbers @ centres
    number = described["number"].round(9)  # so that a count of single plants is whole
    below = np.cumsum(numbers, axis=-1) - numbers
    with np.errstate(all="ignore"):
        correction = np.where(number > 1, number / (number - 1), np.nan)
        rank = (2 * below + numbers) / number[..., None] - 1
        statistics = {
            "number": number,
            "total": total,
            "mean": described["mean"],
            "sd": described["sd"] * np.sqrt(correction),
            "gini": (rank * numbers) @ centres / total * correction,
        }
        for name, share in _QUANTILES.items():
            passed = np.clip((share * number[..., None] - below) / np.maximum(numbers, 1e-12), 0, 1)
            statistics[name] = np.where(number > 0, edges[0] + passed @ np.diff(edges), np.nan)
    return statistics


def over_draws(values: Floats, shares: Sequence[float]) -> Floats:
    """Return quantiles over the draws, on axis 1, of those values that are not NaN."""
    ordered, known = np.sort(values, axis=1), np.sum(~np.isnan(values), axis=1, keepdims=True)
    quantiles = []
    for share in shares:  # as numpy.nanquantile does, which loops over all the other axes
        place = share * np.maximum(known - 1, 0)
        below, above = (
            np.take_along_axis(ordered, rounded(place).astype(int), axis=1)
            for rounded in (np.floor, np.ceil)
        )
        quantiles.append((below + (above - below) * (place % 1))[:, 0])
    return np.array(quantiles)


def smoothed(numbers: Floats) -> Floats:
    """Return counts over (plot, draw, time, cell), smoothed with Silverman's bandwidth."""
    kernels, cells = np.empty(numbers.shape), np.arange(float(numbers.shape[-1]))
    described = moments(cells, np.nanmean(numbers, axis=1))
    widths = np.fmax(1.06 * described["sd"] * described["number"].clip(1) ** -0.2, 1)
    for (plot, time), width in np.ndenumerate(widths):
        kernels[plot, :, time] = scipy.ndimage.gaussian_filter1d(numbers[plot, :, time], width)
    return kernels
