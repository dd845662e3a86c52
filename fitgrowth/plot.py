"""Figures of censuses, fits, posteriors and projections.

Each function draws on the matplotlib Axes in `ax`, or on a new figure, and returns the Figure.
Where there are more plots or steps than panels, it shows an even choice, named in the titles.
`plot=` chooses one plot or several, and `start=` the steps that begin at those times.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from fitgrowth.views.figures import drift as _drift
from fitgrowth.views.figures import effects as _effects
from fitgrowth.views.figures import estimates as _estimates
from fitgrowth.views.figures import forecast as _forecast
from fitgrowth.views.figures import harvests as _harvests
from fitgrowth.views.figures import neighbours as _neighbours
from fitgrowth.views.figures import plants as _plants
from fitgrowth.views.figures import rates as _rates
from fitgrowth.views.figures import residuals as _residuals
from fitgrowth.views.figures import stands as _stands
from fitgrowth.views.figures.canvas import draw as _draw
from fitgrowth.views.figures.canvas import room as _room

__all__ = [
    "curves",
    "decay",
    "distributions",
    "drift",
    "effects",
    "forecast",
    "growth",
    "moments",
    "posteriors",
    "profiles",
    "rates",
    "residuals",
    "species",
    "stem_map",
    "thinning",
    "trajectories",
    "yields",
]


def effects(effects: Any, *, by: Any = None, over_time: bool = False, ax: Any = None) -> Figure:
    """Draw each treatment's mean with its interval, for the result of `effects`.

    `by` chooses and orders the factors: the first runs along the axis, and the rest get symbols.
    With `over_time`, each treatment is a line through its means at each time.
    """
    return _draw(_effects.effects(effects, by, over_time), ax)


def trajectories(source: Any, *, plot: Any = None, plants: int = 6, ax: Any = None) -> Figure:
    """Draw plants from the smallest to the largest, and for a result each step's fit."""
    return _draw(_plants.trajectories(source, plot, plants, _room(ax, 6)), ax)


def growth(source: Any, *, plot: Any = None, start: Any = None, ax: Any = None) -> Figure:
    """Draw growth against size for each step of a census, and for a result the fit."""
    return _draw(_plants.growth(source, plot, start, _room(ax, 18)), ax)


def drift(result: Any, *, plot: Any = None, ax: Any = None) -> Figure:
    """Draw the size asymmetry of each step alone, with its interval, and the value that
    was fitted.
    """
    return _draw(_drift.drift(result, plot, _room(ax, 6)), ax)


def stem_map(result: Any, *, plot: Any = None, start: Any = None, ax: Any = None) -> Figure:
    """Draw the plants of each plot's last step where they stand, by crowding and by residual."""
    return _draw(_neighbours.stem_map(result, plot, start, _room(ax, 8)), ax, columns=2)


def decay(result: Any, *, ax: Any = None) -> Figure:
    """Draw a neighbour's weight against its distance, with the band of the interval of `reach`."""
    return _draw(_neighbours.decay(result), ax)


def species(result: Any, *, ax: Any = None) -> Figure:
    """Draw the effect of each species on each, for `Neighbourhood(matrix=)`."""
    return _draw(_neighbours.species(result), ax)


def profiles(fit: Any, parameters: str | Sequence[str] | None = None, *, ax: Any = None) -> Figure:
    """Draw each group's profile likelihood and interval; for many groups, the intervals alone."""
    return _draw(_estimates.profiles(fit, parameters, _room(ax, 12)), ax)


def posteriors(
    post: Any, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """Draw each group's posterior and interval; for many groups, the intervals alone."""
    return _draw(_estimates.posteriors(post, parameters, _room(ax, 12)), ax)


def residuals(result: Any, *, ax: Any = None) -> Figure:
    """Draw residuals against size and step, their normal quantiles, and successive pairs."""
    return _draw(_residuals.residuals(result), ax)


def rates(
    source: Any, *, plot: Any = None, start: Any = None, bins: Any = 8, ax: Any = None
) -> Figure:
    """Draw three panels of `hara_table` for each step, and for a result the predicted rates."""
    return _draw(_rates.rates(source, plot, start, bins, _room(ax, 9)), ax)


def forecast(projection: Any, *, plot: Any = None, ax: Any = None) -> Figure:
    """Draw each plot's past and forecast total and number, and its sizes at the start and end.

    Of over six plots it shows six, unless `plot` names others.
    """
    return _draw(_forecast.forecast(projection, plot, _room(ax, 18)), ax)


def distributions(source: Any, *, plot: Any = None, ax: Any = None) -> Figure:
    """Draw projected sizes over those observed. A result is projected from its first census."""
    return _draw(_stands.distributions(source, plot, _room(ax, 6)), ax)


def moments(source: Any, *, plot: Any = None, ax: Any = None) -> Figure:
    """Draw the number, mean, sd and skewness of a projection or result, and as observed."""
    return _draw(_stands.moments(source, plot), ax)


def yields(fit: Any, *, ax: Any = None) -> Figure:
    """Draw the size of a plant, and the yield of an area with its peak, for `fit_yield`."""
    return _draw(_harvests.yields(fit), ax)


def curves(fit: Any, *, ax: Any = None) -> Figure:
    """Draw the harvested sizes against time with each group's curve, for `fit_curve`."""
    return _draw(_harvests.curves(fit), ax)


def thinning(source: Any, *, ax: Any = None) -> Figure:
    """Draw mean size against density for a census or a `thinning_line`, with the line."""
    return _draw(_stands.thinning(source), ax)
