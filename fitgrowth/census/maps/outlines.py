"""A plot's outline: as the user gives it, or drawn round its stems."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
import shapely

from fitgrowth.arrays import Floats
from fitgrowth.census.table.cells import label
from fitgrowth.errors import CensusError, listing, unknown

_FORMS = "(xmin, xmax, ymin, ymax), or a polygon's corners as [(x, y), ...]"
_STRAY = 4.0
"""A stem is astray so many times further from the middle than nine in ten of the others are."""


def given(outline: Any, plots: pd.Index) -> dict[str, Floats]:
    """Return the corners for each plot that `outline` names, which is all unless it is
    a mapping.
    """
    if outline is None:
        return {}
    if not isinstance(outline, Mapping):
        return dict.fromkeys(plots, corners(outline))
    by_plot = {label(plot): corners(plot_outline) for plot, plot_outline in outline.items()}
    for plot in by_plot.keys() - set(plots):
        raise CensusError(unknown("plot in outline=", plot, plots))
    return by_plot


def corners(outline: Any) -> Floats:
    """Return an outline's corners anticlockwise, without the first again at the end."""
    if isinstance(outline, shapely.Polygon) and not outline.interiors:
        outline = shapely.get_coordinates(outline)
    try:
        points = np.array(outline, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape == (4,):
        if not (points[::2] < points[1::2]).all():
            raise CensusError(
                f"outline={tuple(points.tolist())} is no rectangle. The order is (xmin, xmax, "
                "ymin, ymax)."
            )
        points = points[[[0, 2], [1, 2], [1, 3], [0, 3]]]
    if points.shape[1:] != (2,) or len(points) < 3 or not np.isfinite(points).all():
        raise CensusError(f"outline={outline!r} must be {_FORMS}, with no holes.")
    if not (polygon := shapely.Polygon(points)).is_valid:
        raise CensusError(
            f"The outline through {listing(map(tuple, points.tolist()), 5)} crosses itself or "
            "encloses nothing. Give its corners in the order of a walk round the plot."
        )
    return _of(polygon)


def _of(polygon: Any) -> Floats:
    ring = shapely.remove_repeated_points(polygon.exterior)
    return shapely.get_coordinates(ring if ring.is_ccw else ring.reverse())[:-1]


def hull(places: Floats) -> tuple[Floats, float] | None:
    """Return the stems' convex hull and its margin, or None if they all stand at one place.

    The margin is half the usual distance to the nearest stem, which is right for a planted grid.
    """
    places = np.unique(places, axis=0)
    if len(places) < 2:
        return None
    middle = np.median(places, axis=0)
    away = np.hypot(*(places := places - middle).T)
    places = places[
        away <= _STRAY * np.quantile(away, 0.9, method="lower" if len(away) > 9 else "higher")
    ]
    margin = float(np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1])) / 2
    # Rounding bends a straight row of stems, and would leave corners that the plot has not.
    inner = shapely.multipoints(places).convex_hull.simplify(1e-6 * margin)
    around = inner.buffer(margin, cap_style="square", join_style="mitre", mitre_limit=2.0)
    return _of(around) + middle, margin


def area(outline: Floats) -> float:
    return float(shapely.Polygon(outline - outline[0]).area)


def holds(outline: Floats, places: Floats) -> Any:
    """Return which places are inside or on an outline. NaN is not."""
    polygon = shapely.Polygon(outline - outline[0]).buffer(1e-7 * np.sqrt(area(outline)))
    return shapely.contains_xy(polygon, *(places - outline[0]).T)


def distances(outline: Floats, places: Floats) -> Floats:
    return shapely.distance(
        shapely.LinearRing(outline - outline[0]), shapely.points(places - outline[0])
    )


def frame(outline: Floats) -> tuple[Floats, Floats]:
    """Return a corner and the two sides of the least rectangle round it, however the
    map is turned.
    """
    box = shapely.get_coordinates(shapely.oriented_envelope(shapely.Polygon(outline - outline[0])))
    return box[0] + outline[0], box[[1, 3]] - box[0]


def within_reach(outline: Floats, places: Floats, radii: Floats) -> Floats:
    """Return the area that lies inside the outline and within each radius, over (place, radius).

    It is summed over the triangles from a place to each side. Each adds the sector of its angle,
    less the part of that which the side cuts off. A geometry library would draw circles as
    polygons, and take a thousand times as long.
    """
    angle, cut = np.zeros(len(places)), np.zeros((len(places), len(radii)))
    for first, second in zip(outline, np.roll(outline, -1, axis=0), strict=True):
        length = np.hypot(*(second - first))
        along, to = (second - first) / length, first - places
        height, begins = to @ [along[1], -along[0]], to @ along
        ends = np.array([begins, begins + length])
        angle += np.sign(height) * np.diff(np.arctan2(ends, abs(height)), axis=0)[0]
        near = np.hypot(height, np.clip(0, *ends)) < radii.max()
        h = height[near, None]
        half = np.sqrt(np.maximum(radii**2 - h**2, 0))
        chord = ends[:, near, None].clip(-half, half)
        segment = np.sign(h) * radii**2 * np.arctan2(chord, abs(h)) - h * chord
        cut[near] += (segment[1] - segment[0]) / 2
    return angle[:, None] * radii**2 / 2 - cut
