"""`project`: the size distribution that a fit or a posterior leads to."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError, FitgrowthWarning, check_count
from fitgrowth.forward import mean_field
from fitgrowth.forward.checks import increasing_times
from fitgrowth.forward.grid import Grid
from fitgrowth.forward.moments import moments
from fitgrowth.forward.projection import Projection, reached_ends
from fitgrowth.forward.scheme import Rates, State
from fitgrowth.inference.futures import schedule
from fitgrowth.inference.futures.plants import held_columns
from fitgrowth.inference.futures.schedule import Plot
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.projection.by_plants import ByPlants
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.runtime import double_precision

_MOST_BEYOND = 0.03


def project(
    result: Any,
    times: ArrayLike,
    *,
    start: Any = None,
    plot: object = None,
    draws: int = 200,
    cells: int = 400,
    bounds: tuple[float, float] | None = None,
    seed: int = 0,
) -> Projection:
    """Project each plot's size distribution with a fitted model, by its forward equation.

    The bands hold the uncertainty of the parameters and the random effects of intervals to come.
    They are for the expected distribution, and leave out the luck of single plants. With vigour,
    neighbours or covariates within plots, many copies of each plant are grown in place of that
    equation.

    Args:
        result: From `fit` or `sample`.
        times: When to report the distribution: numbers, or dates if the census has dates.
        start: The time of the census to start from. By default each plot's last.
        plot: The one plot to project. By default all.
        draws: The sets of parameter values behind the bands. For a fit, 0 gives no bands.
        cells: The number of cells, which are even in log size.
        bounds: The smallest and largest size. By default, wide enough to hold the plants.
        seed: Makes the bands repeatable.
    """
    if not hasattr(result, "_specification"):
        raise FitError(
            f"Cannot project a {type(result).__name__}. Give the result of fit or sample."
        )
    check_kind(result.model)
    check_count("draws", draws, least=0)
    specification: Specification = result._specification
    census, rng = specification.census, np.random.default_rng(seed)
    when = increasing_times(census.as_times(times))
    values, messages = result._plausible(draws, rng)
    has_estimate, start = isinstance(result, Fit), None if start is None else census.as_times(start)
    plots, left_out = schedule.plots(specification, plot, start, when, values, has_estimate, rng)
    if result.plantwise or any(
        submodel.likelihood.within_plot for submodel in specification.submodels
    ):
        grid, solved, of_solver = _by_plants(result, plots, cells, bounds, has_estimate, seed)
    else:
        grid, solved, of_solver = _by_equation(specification, plots, cells, bounds)
    if not np.isfinite(reported := solved[:, 0]).all():
        raise FitError(
            f"{specification.model!r} gives rates that are not finite. Project less far."
        )
    projection = Projection(
        grid,
        when,
        State(reported, np.zeros((*reported.shape[:3], 2))),
        Rates(*solved[:, 1:].swapaxes(0, 1)),
        plots=[each.name for each in plots],
        level=result.level if reported.shape[1] > has_estimate else None,
        has_estimate=has_estimate,
    )
    projection.census = census
    projection.warnings = (
        messages + left_out + schedule.forecast_warnings(specification, plots) + of_solver
    )
    projection.warnings += reached_ends(projection, {"lower": 0.02, "upper": 1e-3})
    for message in projection.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return projection


def _by_plants(
    result: Any, plots: list[Plot], cells: int, bounds: Any, has_estimate: bool, seed: int
) -> tuple[Grid, Floats, list[str]]:
    """Return the grid, the numbers and rates over (plot, 4, draw, time, cell), and any warnings."""
    stands = [ByPlants(result._specification, plot, result._history) for plot in plots]
    if bounds is None:
        low, high = np.transpose([stand.reach(seed) for stand in stands])
        bounds = low.min() / 3, high.max() * 3
    grid = Grid.between(bounds, cells, "log")
    solved = np.array([stand.run(grid, has_estimate, seed) for stand in stands])
    return grid, solved, held_columns([stand.futures for stand in stands])


def _by_equation(
    specification: Specification, plots: list[Plot], cells: int, bounds: Any
) -> tuple[Grid, Floats, list[str]]:
    """Return the grid, the numbers and rates, and any warnings, by the forward equation."""
    grid, steps, messages = _resolution(specification, plots, cells, bounds)
    runs = [_run(specification, grid, steps, plot, slice(None)) for plot in plots]
    solved = [
        np.array([numbers, *rates[:3]])[:, :, plot.schedule.reports]
        for plot, (numbers, rates) in zip(plots, runs, strict=True)
    ]
    messages += _range_warnings(specification, grid, plots, [numbers for numbers, _ in runs])
    return grid, np.array(solved), messages


@double_precision
def _run(
    specification: Specification, grid: Grid, steps: int, plot: Plot, draws: Any
) -> tuple[Floats, Rates]:
    stretches = plot.schedule.stretches
    chosen = stretches._replace(values=stretches.values[draws], speed=stretches.speed[draws])
    numbers, rates = mean_field.run(
        specification.likelihood.frozen,
        specification.model.mortality,
        grid,
        grid.place(plot.sizes),
        plot.constants,
        steps,
        chosen,
    )
    return np.asarray(numbers), Rates(*map(np.asarray, rates[:3]))


def _resolution(
    specification: Specification, plots: list[Plot], cells: int, bounds: Any
) -> tuple[Grid, int, list[str]]:
    """Return bounds that hold the plants, and time steps that no longer matter, tried on a few
    draws.
    """
    sizes = np.concatenate([plot.sizes for plot in plots])
    lower, upper = bounds or (sizes.min() / 3, sizes.max() * 3)

    def trial(grid: Grid, steps: int) -> Floats:
        return np.hstack([_run(specification, grid, steps, plot, slice(8))[0] for plot in plots])

    steps = 8
    for attempt in range(12):
        grid = Grid.between((lower, upper), cells, "log")
        numbers, rim = trial(grid, steps), max(1, cells // 30)
        with np.errstate(invalid="ignore"):
            low = (
                numbers[..., :rim].sum(-1) > 1e-3 * numbers.sum(-1)
            ).any() and lower > sizes.min() / 50
            squares = numbers * grid.centres**2
            high = (squares[..., -rim:].sum(-1) > 1e-4 * squares.sum(-1)).any()
        if bounds or not (low or high):
            break
        lower, upper = lower / (5 if low else 1), upper * (3 * 2**attempt if high else 1)

    while steps < 256:
        finer = trial(grid, 2 * steps)
        before, after = (moments(grid.centres, part) for part in (numbers, finer))
        with np.errstate(all="ignore"):
            changes = [np.abs(before[name] / after[name] - 1) for name in ("mean", "sd")]
        change = np.nan_to_num(changes).max()
        if change < 0.015:  # at second order, a third of that is left in the finer one
            return grid, steps if change < 0.002 else 2 * steps, []
        numbers, steps = finer, 2 * steps
    return grid, steps, ["The rates are too fast for the solver, so this projection is rough."]


def _range_warnings(
    specification: Specification, grid: Grid, plots: list[Plot], numbers: Any
) -> list[str]:
    messages = []
    if specification.likelihood.own_variance:
        beyond = 0.0
        for plot, of_plot in zip(plots, numbers, strict=True):
            low, high, _ = plot.schedule.stretches.seen.T[:, :, None]
            outside = (grid.edges[1:] < low) | (grid.edges[:-1] > high)
            mean = of_plot.mean(axis=0)
            beyond = max(
                beyond, ((mean * outside).sum(-1) / np.maximum(mean.sum(-1), 1e-300)).max()
            )
        if beyond > _MOST_BEYOND:
            messages.append(
                f"Up to {beyond:.0%} of the plants are projected beyond the observed sizes that G "
                "and D were fitted to. There they are held as at the edge."
            )
    return messages
