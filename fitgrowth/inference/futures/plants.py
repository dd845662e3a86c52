"""The plants that a plot has at one census, each followed into many possible futures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import CensusError, FitError, listing
from fitgrowth.forward.grower import Grower
from fitgrowth.forward.processes import (
    Growth,
    error_cv,
    expected_deaths,
    fade_vigour,
    hazard_of,
    measure,
)
from fitgrowth.forward.stand import StandState, Stretch, run
from fitgrowth.inference.design_rows import design_rows_of
from fitgrowth.inference.futures.schedule import Plot
from fitgrowth.inference.residuals import competitors
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.neighbours import mapped_steps
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.likelihood.neighbours.stems import Stems
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.likelihood.within_plot import of_plants
from fitgrowth.models.noise import standard_noise
from fitgrowth.models.spatial import spatial_terms

_MOMENT = 1e-3
"""The share of a step over which rates are taken."""


class Report(NamedTuple):
    """Sizes as they would be measured and the chance of being alive, over (draw, plant)."""

    size: Floats
    survival: Floats
    rates: Any


class Futures:
    """The simulated futures of one plot's plants.

    `history` is the fit's forecast of its own steps, which has each plant's vigour.
    With `copies`, each plant stands as so many, which share its weight. Deaths only lower the
    weights, so that a plant's size is that which it has if it lives.

    Attributes:
        held: The columns that are kept as they last were, since their later values are not known.
    """

    def __init__(
        self, specification: Specification, plot: Plot, history: Forecast | None, copies: int = 1
    ) -> None:
        self._specification, self._plot, self._copies = specification, plot, copies
        self._grower = Grower(specification.model, *plot.constants, exact=False)
        self._known = _known(specification, plot, history)
        self._reference_size = specification.plan.reference_size
        self._pairs = _pairs(specification, plot)
        self._design_rows: dict[int, list[Floats]] = {}
        self.held: set[str] = set()

    def run(self, chosen: Any, rng: Any, *, rates: bool = False) -> Iterator[Report]:
        """Yield the plants of the `chosen` draws at each time to report, with G, D and
        M if asked.
        """
        schedule, mortality = self._plot.schedule, self._specification.model.mortality
        growth = Growth(self._grower, lambda stand, values: self._pairs, self._copies)
        deaths = [expected_deaths(hazard_of(mortality))] if mortality else []
        observed = np.tile(self._plot.sizes, (len(schedule.stretches.speed[chosen]), self._copies))
        size, vigour = self._at_the_start(self._values(0, chosen), observed, rng)
        stand = StandState.planted(
            size, observed, vigour, np.tile(self._known["middle"], self._copies)
        )
        stretches = (self._stretch(i, chosen) for i in range(len(schedule.step)))
        states = run(stand, stretches, [fade_vigour, growth, *deaths, measure], rng)
        for i, (stretch, stand) in enumerate(states):
            if i in schedule.reports:
                now = self._rates(growth, stand, stretch) if rates else None
                yield Report(stand.measured, stand.survival, now)

    def _stretch(self, i: int, chosen: Any) -> Stretch:
        schedule, values = self._plot.schedule, self._values(i, chosen)
        stretches, (least, _, most) = schedule.stretches, schedule.stretches.seen[i]
        return Stretch(
            values=values,
            noise=values if self._specification.follows else {"boxcox": values["boxcox"]},
            pace=stretches.speed[chosen, i, None],
            length=stretches.length[i],
            step=int(schedule.step[i]),
            middle=schedule.middle[i],
            duration=stretches.duration[i],
            # Beyond the sizes seen, a polynomial G or D means nothing.
            size_range=(least, most) if self._specification.likelihood.own_variance else None,
        )

    def _rates(self, growth: Growth, stand: StandState, stretch: Stretch) -> tuple[Floats, ...]:
        """Return G, D and M of each plant at this moment."""
        moment, mortality = _MOMENT * stretch.duration, self._specification.model.mortality
        median, cv = growth.expected(stand, stretch._replace(length=moment))
        hazard = mortality.hazard(stand.params(stretch), stand.size) if mortality else 0 * median
        return (median - stand.size) / moment, (median * cv) ** 2 / moment, hazard

    def _at_the_start(self, values: Any, size: Floats, rng: Any) -> tuple[Floats, Floats]:
        """Return true sizes and vigour, drawn from what the filter knows."""
        if not self._specification.follows:
            return size, 0 * size
        known = {name: np.tile(column, self._copies) for name, column in self._known.items()}
        fresh = np.isnan(known["error"])
        error_sd = np.where(fresh, error_cv(values, size), np.sqrt(known["of_error"]))
        first, second = (standard_noise(0 * size, 0.0, rng, values["tail_df"]) for _ in range(2))
        slope = np.nan_to_num(known["of_both"]) / (error_sd + 1e-300)
        rest = np.sqrt(np.maximum(np.nan_to_num(known["of_vigour"]) - slope**2, 0))
        error = np.nan_to_num(known["error"]) + error_sd * first
        vigour = np.nan_to_num(known["vigour"]) + slope * first + rest * second
        return size * np.exp(-error.clip(-2, 2)), vigour

    def _values(self, i: int, chosen: Any) -> dict[str, Any]:
        schedule, parts = self._plot.schedule, self._specification.submodels
        values = {name: by_draw[chosen, i, None] for name, by_draw in schedule.named.items()}
        if (step := int(schedule.step[i])) not in self._design_rows:
            self._design_rows[step] = [self._design_rows_in(submodel, i) for submodel in parts]
        for submodel, design_rows in zip(parts, self._design_rows[step], strict=True):
            values = of_plants(values, submodel.likelihood.within_plot, design_rows)
        return to_published(self._specification.model, values, self._reference_size)

    def _design_rows_in(self, submodel: Any, i: int) -> Floats:
        """Return the plants' design rows in a stretch.

        A plant keeps the columns that it had at the start, and a step has its own if it can.
        """
        if not submodel.likelihood.within_plot:
            return np.empty(0)
        specification, plot = self._specification, self._plot
        opens = plot.schedule.middle[i] - plot.schedule.stretches.duration[i] / 2
        table, middle = specification.census.table, np.full(len(plot.rows), plot.schedule.middle[i])
        rows = np.flatnonzero((table["plot"] == plot.name) & (table["time"] < opens + 1e-9))
        times, first = np.unique(table["time"].to_numpy()[rows], return_index=True)
        try:
            design_rows, used = design_rows_of(
                specification, submodel, plot.rows, middle, rows[first[-1]]
            )
            stale = times[-1] < opens - 1e-9
        except CensusError:  # as the weather after the last census is not known
            design_rows, used = design_rows_of(
                specification, submodel, plot.rows, middle, rows[first[-2:][0]]
            )
            stale = True
        self.held.update(used if stale else ())
        return np.tile(design_rows, (self._copies, 1))


def _pairs(specification: Specification, plot: Plot) -> Pairs | None:
    """Return the pairs of neighbours within the fit's own cut-off, or None without a map."""
    model, cutoff = spatial_terms(specification.model), specification.likelihood.accuracy.cutoff
    if cutoff is None:
        return None
    place = specification.places[plot.rows]
    if plot.sizes @ np.isnan(place[:, 0]) > mapped_steps.MOST_UNMAPPED * plot.sizes.sum():
        raise FitError(
            f"Too many plants of plot {plot.name!r} are not on the map at {plot.begin:g}. Complete "
            "it, or give another start=."
        )
    species = model.species and mapped_steps.numbered(
        model, mapped_steps.species_of(specification.census, model, plot.rows)
    )
    maps = [specification.all_steps.maps[plot.name]]
    return Pairs(
        Stems(place, 0 * plot.rows, plot.sizes, species, maps, model.follows_neighbours),
        cutoff,
    )


def _known(specification: Specification, plot: Plot, history: Forecast | None) -> pd.DataFrame:
    """Return each plant's last state in the filter and that step's `middle`, or NaN and -inf."""
    names = specification.census.table["plant"].iloc[plot.rows]
    if history is None:
        return pd.DataFrame({"middle": np.full(len(names), -np.inf)})
    steps = specification.steps
    table = competitors(specification).assign(**history.state._asdict())
    table["middle"] = steps.middle[steps.step]
    table.loc[(table["end"] != plot.begin) | ~steps.measured, ["error", "of_both"]] = np.nan
    table = table[(table["plot"] == plot.name) & (table["end"] <= plot.begin)]
    last = table.drop_duplicates("plant", keep="last").set_index("plant").reindex(names)
    return last[[*history.state._fields, "middle"]].fillna({"middle": -np.inf})


def held_columns(futures: list[Futures]) -> list[str]:
    """Return a warning of any columns that stay as they last were."""
    held = sorted({name for each in futures for name in each.held})
    return [f"Beyond the census, {listing(held)} stays as it last was."] * bool(held)
