"""A projection's time, cut at every census and report, with the parameter values of each piece."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import with_standing_sizes
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, listing, unknown
from fitgrowth.inference.futures import deaths
from fitgrowth.inference.futures.assumptions import Assumptions
from fitgrowth.inference.futures.course import GrowthTrend

_MOST_STEPS_AHEAD, _MOST_SPANS_AHEAD = 2000, 100
_MOST_MISSING = 0.1
_LENGTHENING = 0.15
"""A step of carried growth lasts at least this share of the time since the last census."""
_MEMORY = 0.25
"""Of the steps whose shares are carried on, in spans of the plot's record."""


class Draws(NamedTuple):
    """Parameter values by name, over (draw, step).

    The first `central` draws are the estimate. The stand's future has no luck in those.
    """

    values: dict[str, Floats]
    central: int

    def repeated(self, central: int, others: int) -> "Draws":
        """Return so many copies of any estimate, then so many of the other draws, by turns."""
        central, sets = central * bool(self.central), len(self.values["boxcox"]) - self.central
        taken = np.r_[np.zeros(central, int), self.central + np.arange(others) % max(sets, 1)]
        return Draws({name: rows[taken] for name, rows in self.values.items()}, central)


class Schedule(NamedTuple):
    """Arrays over stretches, after any draws. The first has no length, and stands for the start.

    Attributes:
        reports: The stretches that end at the times to report.
        start, length: Its own start and length.
        step, middle, duration: The number of its step in the plot, and that step's times.
        beyond: Whether it lies after the plot's last census.
        source: The one of all the steps that gives its values of growth.
        named: Every parameter's values.
        pace: The factor on the model's rate, or on the stand's `growth` where that is carried on.
        growth: The stand's median growth per unit time, if it is carried on.
        death_rate, death_slope: The stand's rate of death and its slope, if they are carried on.
        central: The number of first draws that are the estimate.
    """

    reports: Ints
    start: Floats
    length: Floats
    step: Ints
    middle: Floats
    duration: Floats
    beyond: Any
    source: Ints
    named: dict[str, Floats]
    pace: Floats
    growth: Floats
    death_rate: Floats | None
    death_slope: Floats
    central: int


class Plot(NamedTuple):
    """A plot at the census that a forecast starts from.

    Attributes:
        rows: Those of the table with the plants that are alive at the census `begin`.
        steps: Its own among all the steps.
        last_total: The total size of its plants at the end of those.
    """

    name: str
    begin: float
    rows: Ints
    sizes: Floats
    steps: Ints
    last_total: float


def plots(assumed: Assumptions, plot: object, start: Any) -> tuple[list[Plot], list[str]]:
    """Return one plot or all at the census `start`, and any warnings."""
    specification = assumed.specification
    names, table = list(specification.steps.frame["plot"].unique()), specification.census.table
    if plot is not None and label(plot) not in names:
        raise FitError(unknown("fitted plot", label(plot), names))
    rows: Any = table.groupby("plot").indices
    steps: Any = specification.all_steps.frame.groupby("plot").indices
    ends = specification.all_steps.frame.groupby("plot")["end"].last()
    every = [
        _plot(name, table.iloc[rows[name]].set_axis(rows[name]), steps[name], ends[name], start)
        for name in (names if plot is None else [label(plot)])
    ]
    chosen, messages = [each for each in every if len(each.rows)], []
    if empty := [repr(each.name) for each in every if not len(each.rows)]:
        fault = f"Plot {listing(empty, 5)} has no living plant at the start"
        if not chosen:
            raise FitError(f"{fault}. Give an earlier start=.")
        messages.append(f"{fault}, and is left out.")
    missing = table["status"].to_numpy()[np.concatenate([p.rows for p in chosen])] == "missing"
    if missing.mean() > _MOST_MISSING:
        messages.append(
            f"{missing.sum():,} of the {len(missing):,} plants were not measured at the start, and "
            "are not known to be dead. They count as alive, at their last known sizes, so totals "
            "and numbers may be wrong. If they have gone, mark them as dead or removed."
        )
    if lacking := [repr(name) for name in rows if name not in names and plot is None]:
        messages.append(f"Plot {listing(lacking, 5)} took no part in the fit, and is left out.")
    if specification.model.mortality is None and assumed.record.deaths.any():
        messages.append(
            "Plants died in this census, but the model has no mortality, so none die in the "
            "projection. Give the model mortality=True."
        )
    return chosen, messages


def _plot(name: str, table: pd.DataFrame, steps: Ints, end: float, start: Any) -> Plot:
    table = with_standing_sizes(table)
    censuses = np.unique(table["time"])
    begin = censuses[-1] if start is None else censuses[np.abs(censuses - start).argmin()]
    if start is not None and abs(begin - start) > 1e-4 * np.ptp(censuses):
        raise FitError(
            f"Plot {name!r} has no census at start={start:g}. Its censuses are at "
            f"{listing((f'{time:g}' for time in censuses), 30)}. Choose one, or another plot=."
        )
    sizes = table["standing"].to_numpy()
    alive = (table["time"] == begin).to_numpy() & ~np.isnan(sizes)
    # In order of size, so that a plant's random numbers do not depend on its tag.
    chosen = np.flatnonzero(alive)[np.argsort(sizes[alive], kind="stable")]
    last_total = np.nansum(sizes[table["time"] == end])
    return Plot(name, begin, table.index.to_numpy()[chosen], sizes[chosen], steps, last_total)


def schedule(
    assumed: Assumptions, plot: Plot, when: Floats, draws: Draws, rng: np.random.Generator
) -> Schedule:
    """Return a plot's schedule up to the times `when`, with the luck of the whole stand drawn."""
    specification, past = assumed.specification, len(plot.steps)
    starts, durations = _steps_until(assumed, plot, when[-1])
    middles, count = starts + durations / 2, len(draws.values["boxcox"])
    cuts = np.unique(np.r_[plot.begin, starts[(starts > plot.begin) & (starts < when[-1])], when])
    opens = np.r_[plot.begin, cuts[:-1]]
    step = (np.searchsorted(starts, opens, "right") - 1).clip(0)

    # A step that gave no residual takes its coefficients from the nearest one that did.
    has_growth = specification.all_steps.residuals[plot.steps] > 0
    fitted = pd.Series(plot.steps).where(has_growth).ffill().bfill().to_numpy(dtype=int)
    nearest = np.minimum(np.arange(len(starts)), past - 1)
    source = np.tile(fitted[nearest], (count, 1))
    log_pace = draws.values["shared_sd"][:, fitted[:1]] * rng.standard_normal(source.shape)
    log_growth, log_deaths, of_deaths = np.zeros(len(starts)), 0.0, np.zeros(source.shape)
    slope = np.zeros((count, 1))
    carries_deaths = len(starts) > past and assumed.carries_deaths(plot.steps[-1])
    if len(starts) > past:
        record = assumed.record.only(plot.steps[has_growth])
        if assumed.carries_on or specification.growth.design.per_step.size:
            log_growth[past:], log_pace[:, past:] = GrowthTrend(record).ahead(
                middles[past:], durations[past:], count, rng
            )
        if assumed.carries_on:
            weights = record.duration * record.recency(_MEMORY)
            source[:, past:] = rng.choice(
                plot.steps[has_growth], (count, 1), p=weights / weights.sum()
            )
        if carries_deaths:
            log_deaths, of_deaths[:, past:] = deaths.log_rates(
                assumed.record.only(plot.steps), assumed.record, middles[past:], count, rng
            )
            slope = rng.normal(*assumed.death_slope, (count, 1))
            slope[: draws.central] = assumed.death_slope[0]
    log_pace[: draws.central] = of_deaths[: draws.central] = 0

    of_growth = {parameter.name for parameter in specification.likelihood.parameters}
    named = {
        name: np.take_along_axis(values, source[:, step], axis=1)
        if name in of_growth
        else values[:, plot.steps[nearest[step]]]
        for name, values in draws.values.items()
    }
    if carries_deaths:  # the model then gives only how a plot's plants differ at its mean size
        level = -named["b_m"] * assumed.record.mean[source[:, step]]
        named["a_m"] = np.where(step < past, named["a_m"], level)
    return Schedule(
        reports=np.searchsorted(cuts, when),
        start=opens,
        length=cuts - opens,
        step=step,
        middle=middles[step],
        duration=durations[step],
        beyond=step >= past,
        source=source[:, step],
        named=named,
        pace=np.exp(log_pace[:, step]),
        growth=np.exp(log_growth[step]),
        death_rate=np.exp(log_deaths + of_deaths[:, step]) if carries_deaths else None,
        death_slope=slope,
        central=draws.central,
    )


def latest_time(assumed: Assumptions, plot: Plot) -> float:
    """Return the last time to which a plot can be followed."""
    last = assumed.specification.all_steps.frame.iloc[plot.steps[-1]]
    if assumed.carries_on:
        return last["end"] + _MOST_SPANS_AHEAD * assumed.record.only(plot.steps).span
    return last["end"] + _MOST_STEPS_AHEAD * last["duration"]


def _steps_until(assumed: Assumptions, plot: Plot, time: float) -> tuple[Floats, Floats]:
    """Return the starts and lengths of a plot's steps, and of later ones as long as its last."""
    frame = assumed.specification.all_steps.frame.iloc[plot.steps]
    last, length = frame["end"].iloc[-1], frame["duration"].iloc[-1]
    ends = [last]
    while ends[-1] < time - 1e-9 * length:
        ends.append(ends[-1] + max(length, assumed.carries_on * _LENGTHENING * (ends[-1] - last)))
    return np.r_[frame["start"], ends[:-1]], np.r_[frame["duration"], np.diff(ends)]
