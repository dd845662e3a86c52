"""A projection's time, cut at every census and report, with the parameter values of each piece."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import competing_sizes
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, listing, unknown
from fitgrowth.forward import mean_field
from fitgrowth.forward.mean_field import Stretches
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.models.dynamics import dynamics
from fitgrowth.models.values import in_rows

_MOST_STEPS_AHEAD = 2000


class Schedule(NamedTuple):
    """The first stretch has no length, and stands for the start.

    Attributes:
        named: Every parameter's values, over (draw, stretch).
        step, middle: For each stretch, the number of its step in the plot, and that step's middle.
    """

    stretches: Stretches
    reports: Ints
    outlasts_census: bool
    named: dict[str, Floats]
    step: Ints
    middle: Floats


class Wander(NamedTuple):
    """The sds of two changes in each step's log pace: one that lasts, and one that does not."""

    lasting: float
    passing: float


class Plot(NamedTuple):
    """A plot at the census that a forecast starts from.

    `rows` are those of the table with the plants that are alive at the census `begin`.
    """

    name: str
    begin: float
    rows: Ints
    sizes: Floats
    constants: Floats
    schedule: Schedule


def plots(
    specification: Specification, plot: object, start: Any, when: Floats, *options: Any
) -> tuple[list[Plot], list[str]]:
    """Return one plot or all, and a warning of any that is left out.

    `options` is as for `_schedule`.
    """
    names, table = list(specification.steps.frame["plot"].unique()), specification.census.table
    if plot is not None and label(plot) not in names:
        raise FitError(unknown("fitted plot", label(plot), names))
    rows: Any = table.groupby("plot").indices
    scheduled = [
        _plot(specification, name, rows[name], start, when, options)
        for name in (names if plot is None else [label(plot)])
    ]
    lacking = [name for name in rows if name not in names and plot is None]
    message = f"Plot {listing(map(repr, lacking), 5)} took no part in the fit, and is left out."
    return scheduled, [message] * bool(lacking)


def _plot(
    specification: Specification, name: str, rows: Ints, start: Any, when: Floats, options: Any
) -> Plot:
    table = specification.census.table.iloc[rows].set_axis(rows).sort_values(["plant", "time"])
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
    sizes = competing_sizes(table, pd.factorize(table["plant"])[0])
    alive = (table["time"] == begin).to_numpy() & ~np.isnan(sizes)
    if not alive.any():
        raise FitError(f"Plot {name!r} has no living plant at {begin:g}. Give an earlier start=.")
    plot_steps = np.flatnonzero(specification.all_steps.frame["plot"] == name)
    schedule = _schedule(specification, plot_steps, begin, when, *options)
    constants = specification.all_steps.plot_constants[plot_steps[0]]
    # In order of size, so that a plant's random numbers do not depend on its tag.
    chosen = np.flatnonzero(alive)[np.argsort(sizes[alive], kind="stable")]
    return Plot(name, begin, table.index.to_numpy()[chosen], sizes[chosen], constants, schedule)


def forecast_warnings(specification: Specification, scheduled: list[Plot]) -> list[str]:
    messages = []
    if specification.model.mortality is None and (specification.all_steps.died == 1).any():
        messages.append(
            "Plants died in this census, but the model has no mortality, so none die in the "
            "projection. Give the model mortality=True."
        )
    terms = [
        term for submodel in specification.submodels for term in submodel.design.terms.values()
    ]
    per_step = [term.parameter.name for term in terms if term.parameter.per_step]
    if per_step and any(plot.schedule.outlasts_census for plot in scheduled):
        messages.append(
            f"After the last census, the values of {listing(per_step)} stay as in the last step."
        )
    return messages


def _schedule(
    specification: Specification,
    plot_steps: Ints,
    begin: float,
    when: Floats,
    values: dict[str, Floats],
    has_estimate: bool,
    rng: np.random.Generator,
    wander: Wander | None = None,
) -> Schedule:
    """Return the schedule of the plot whose steps are `plot_steps`.

    Steps to come are as long as its last.
    """
    model, steps = specification.model, specification.all_steps
    if dynamics(model).continuous and model.mortality and model.mortality.rates == "interval":
        raise FitError(
            "Interval mortality is no rate of this model's forward equation. Fit with "
            "Mortality(rates='instantaneous')."
        )
    frame = steps.frame.iloc[plot_steps]
    last, length = frame["end"].iloc[-1], frame["duration"].iloc[-1]
    ahead = max(0, int(np.ceil((when[-1] - last) / length - 1e-9)))
    if ahead > _MOST_STEPS_AHEAD:
        raise FitError(
            f"The time {when[-1]:g} is {ahead:,} steps after the last census, at {last:g}. Give "
            "times in the unit and from the origin of census.table."
        )
    starts = np.r_[frame["start"], last + length * np.arange(ahead)]
    durations = np.r_[frame["duration"], np.full(ahead, length)]
    cuts = np.unique(np.r_[begin, starts[(starts > begin) & (starts < when[-1])], when])
    opens = np.r_[begin, cuts[:-1]]
    step = (np.searchsorted(starts, opens, "right") - 1).clip(0)

    # A step that gave no residual takes its coefficients from the nearest one that did.
    fitted = (
        pd.Series(plot_steps)
        .where(steps.residuals[plot_steps] > 0)
        .ffill()
        .bfill()
        .to_numpy(dtype=int)
    )
    source = np.minimum(step, len(plot_steps) - 1)
    of_growth = {parameter.name for parameter in specification.likelihood.parameters}
    named = {n: v[:, (fitted if n in of_growth else plot_steps)[source]] for n, v in values.items()}
    published = to_published(model, named, specification.plan.reference_size)
    rows = in_rows(mean_field.parameters(model), {"a_m": -np.inf, "b_m": 0.0} | published)
    effects = values["shared_sd"][:, fitted[:1]] * rng.standard_normal((len(rows), len(starts)))
    if wander:
        lasting, passing = (rng.normal(0, sd, (len(rows), 1 + ahead)) for sd in wander)
        effects[:, len(plot_steps) :] += (
            lasting[:, 1:].cumsum(axis=1) + passing[:, 1:] - passing[:, :1]
        )
    effects[:has_estimate] = 0

    sizes = pd.DataFrame(
        {
            "low": np.fmin(steps.size, steps.end),
            "high": np.fmax(steps.size, steps.end),
            "first": steps.size,
        }
    )
    by_step = any(parameter.per_step for parameter in model.parameters)
    seen = (
        sizes.groupby(steps.step)
        .agg({"low": "min", "high": "max", "first": "max"})
        .to_numpy(copy=True)
    )
    if not by_step:
        seen[:] = seen[plot_steps, 0].min(), seen[plot_steps, 1].max(), seen[plot_steps, 1].max()
    seen = seen[fitted[source]]
    stretches = Stretches(
        values=rows,
        speed=np.exp(effects[:, step]),
        length=cuts - opens,
        since=opens - starts[step],
        duration=durations[step],
        seen=seen,
    )
    middle = (starts + durations / 2)[step]
    return Schedule(stretches, np.searchsorted(cuts, when), ahead > 0, named, step, middle)
