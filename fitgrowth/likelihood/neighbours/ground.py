"""The edge correction: weights that integrate any smooth function of distance over a plot.

The function is interpolated at Gauss's nodes in rings about each plant. With A(r) the plot's area
within r, which is known exactly, the weight of a node whose polynomial is p is, by parts,
[p A] - integral of p' A.
"""

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from fitgrowth.arrays import Floats
from fitgrowth.census.maps import outlines

_AT_ONCE = 4096


@functools.cache
def _rule(fine: bool) -> tuple[Floats, Floats, Floats]:
    """Return for a cut-off of 1 the nodes, the radii at which A is needed, and A's weights."""
    rings, count, within = (12, 12, 96) if fine else (6, 7, 12)
    edges = np.r_[0, 2.3 ** np.arange(1.0 - rings, 1)]
    nodes, (points, weights) = legendre.leggauss(count)[0], legendre.leggauss(within)
    polynomials = np.linalg.inv(legendre.legvander(nodes, count - 1))
    slopes = legendre.legvander(points, count - 2) @ legendre.legder(polynomials)
    ends = legendre.legvander([-1, 1], count - 1) @ polynomials * [[-1], [1]]
    block = np.vstack([ends, -weights[:, None] * slopes])

    def placed(x: Floats) -> Floats:
        return (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()

    return placed(nodes), placed(np.r_[-1, 1, points]), linalg.block_diag(*[block] * rings)


def radii(cutoff: float, fine: bool) -> Floats:
    return cutoff * _rule(fine)[0]


def rings(outline: Floats, places: Floats, cutoff: float, fine: bool) -> Floats:
    """Return the quadrature weights, over (place, radius)."""
    _, needed, to_weights = _rule(fine)
    parts = np.array_split(places, len(places) // _AT_ONCE + 1)
    return np.vstack(
        [outlines.within_reach(outline, part, cutoff * needed) @ to_weights for part in parts]
    )
