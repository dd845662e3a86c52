"""`project`: the size distribution that a fit or a posterior leads to."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import competing_sizes
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, FitgrowthWarning, check_count, listing, unknown
from fitgrowth.forward import mean_field
from fitgrowth.forward.checks import increasing_times
from fitgrowth.forward.grid import Grid
from fitgrowth.forward.moments import moments
from fitgrowth.forward.projection import Projection, reached_ends
from fitgrowth.forward.scheme import Rates, State
from fitgrowth.inference.projection.parameter_draws import plausible_values
from fitgrowth.inference.projection.schedule import Schedule, schedule
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.model_checks import check_kind
from fitgrowth.runtime import double_precision

_MOST_BEYOND = 0.03


class _Plot(NamedTuple):
    name: str
    sizes: Floats
    constants: Floats
    plan: Schedule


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

    The bands hold the uncertainty of the parameters and of good and bad years to come. They are
    for the expected distribution, and leave out the luck of single plants.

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
    names = list(specification.steps.frame["plot"].unique())
    if plot is not None and label(plot) not in names:
        raise FitError(unknown("fitted plot", label(plot), names))
    values, has_estimate, notes = plausible_values(result, draws, rng)
    plots = [
        _plot(
            specification,
            name,
            None if start is None else census.as_times(start),
            when,
            values,
            has_estimate,
            rng,
        )
        for name in (names if plot is None else [label(plot)])
    ]
    grid, steps, notes_of_solver = _resolution(specification, plots, cells, bounds)
    numbers, rates = zip(
        *(_run(specification, grid, steps, each, slice(None)) for each in plots), strict=True
    )
    if not all(np.isfinite(part).all() for part in numbers):
        raise FitError(
            f"{specification.model!r} gives rates that are not finite. Project less far."
        )

    reported = np.array(
        [part[:, each.plan.reports] for part, each in zip(numbers, plots, strict=True)]
    )
    at_reports = [
        [rate[:, each.plan.reports] for rate in own[:3]]
        for own, each in zip(rates, plots, strict=True)
    ]
    projection = Projection(
        grid,
        when,
        State(reported, np.zeros((*reported.shape[:3], 2))),
        Rates(*np.moveaxis(np.array(at_reports), 1, 0)),
        plots=[each.name for each in plots],
        level=result.level if reported.shape[1] > has_estimate else None,
        has_estimate=has_estimate,
    )
    projection.census = census
    projection.warnings = (
        notes + notes_of_solver + reached_ends(projection, {"lower": 0.02, "upper": 1e-3})
    )
    projection.warnings += _cautions(specification, grid, plots, numbers)
    for message in projection.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return projection


def _plot(
    specification: Specification,
    name: str,
    start: Any,
    when: Floats,
    values: dict[str, Floats],
    has_estimate: bool,
    rng: np.random.Generator,
) -> _Plot:
    table = specification.census.table
    table = table[table["plot"] == name].sort_values(["plant", "time"])
    censuses = np.unique(table["time"])
    begin = censuses[-1] if start is None else censuses[np.abs(censuses - start).argmin()]
    if start is not None and abs(begin - start) > 1e-4 * np.ptp(censuses):
        raise FitError(
            f"Plot {name!r} has no census at start={start:g}. Its censuses are at "
            f"{listing((f'{time:g}' for time in censuses), 30)}. Choose one, or another plot=."
        )
    if when[0] < begin:
        raise FitError(
            f"The time {when[0]:g} is before the census at {begin:g} that plot {name!r} starts "
            "from. Give later times, or an earlier start=."
        )
    sizes = competing_sizes(table, pd.factorize(table["plant"])[0])[table["time"] == begin]
    if np.isnan(sizes).all():
        raise FitError(f"Plot {name!r} has no living plant at {begin:g}. Give an earlier start=.")
    own = np.flatnonzero(specification.all_steps.frame["plot"] == name)
    plan = schedule(specification, own, begin, when, values, has_estimate, rng)
    return _Plot(
        name, sizes[~np.isnan(sizes)], specification.all_steps.plot_constants[own[0]], plan
    )


@double_precision
def _run(
    specification: Specification, grid: Grid, steps: int, plot: _Plot, draws: Any
) -> tuple[Floats, Rates]:
    stretches = plot.plan.stretches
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
    specification: Specification, plots: list[_Plot], cells: int, bounds: Any
) -> tuple[Grid, int, list[str]]:
    """Bounds that hold the plants, and time steps that no longer matter, tried on a few draws."""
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


def _cautions(
    specification: Specification, grid: Grid, plots: list[_Plot], numbers: Any
) -> list[str]:
    notes, model, steps = [], specification.model, specification.all_steps
    if model.mortality is None and (steps.died == 1).any():
        notes.append(
            "Plants died in this census, but the model has no mortality, so none die in the "
            "projection. Give the model mortality=True."
        )
    per_step = [
        n
        for part in specification.parts
        for n, t in part.design.terms.items()
        if t.parameter.per_step
    ]
    if per_step and any(plot.plan.outlasts_census for plot in plots):
        notes.append(f"After the last census, {listing(per_step)} stay as in the last step.")
    if specification.likelihood.own_variance:
        beyond = 0.0
        for plot, found in zip(plots, numbers, strict=True):
            low, high, _ = plot.plan.stretches.seen.T[:, :, None]
            outside = (grid.edges[1:] < low) | (grid.edges[:-1] > high)
            mean = found.mean(axis=0)
            beyond = max(
                beyond, ((mean * outside).sum(-1) / np.maximum(mean.sum(-1), 1e-300)).max()
            )
        if beyond > _MOST_BEYOND:
            notes.append(
                f"Up to {beyond:.0%} of the plants are projected beyond the observed sizes that G "
                "and D were fitted to. There they are held as at the edge."
            )
    return notes
