"""Blocks of ground, which are left out one at a time where neighbours share their soil."""

import numpy as np

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.maps import outlines

_FEWEST, _MOST, _SMALL_PLOT = 9, 64, 45


def usual_number(plants: int) -> int:
    """Return the usual number of blocks.

    Both the blocks and their number grow with the plot, as its errors need of both.
    """
    return 4 if plants < _SMALL_PLOT else int(np.clip(np.sqrt(plants) / 2.5, _FEWEST, _MOST))


def of_places(outline: Floats, places: Floats, number: int) -> Ints:
    """Return each place's block, among about so many near squares along the plot's sides.

    A place that is NaN has block -1.
    """
    corner, sides = outlines.frame(outline)
    known, lengths = ~np.isnan(places[:, 0]), np.hypot(*sides.T)
    share = (places[known] - corner) @ sides.T / lengths**2
    # From the side of the first plants, so that one on a border goes the same way on any map.
    off_centre = (share - 0.5).round(6)
    share = np.where(off_centre[(off_centre != 0).argmax(axis=0), [0, 1]] > 0, 1 - share, share)
    side = np.sqrt(outlines.area(outline) / number)
    side = max(side, outlines.area(outline) / lengths.min() / number)  # a strip is one block wide
    counts = np.maximum(np.round(lengths / side + 1e-6), 1).astype(int)
    cell = np.floor(share * counts + 1e-6).astype(int).clip(0, counts - 1)
    block_numbers = np.full(len(places), -1)
    block_numbers[known] = cell[:, 0] * counts[1] + cell[:, 1]
    return block_numbers
