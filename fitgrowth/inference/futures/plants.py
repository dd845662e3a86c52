"""The plants that a plot has at one census, each followed into many possible futures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import CensusError, FitError, listing
from fitgrowth.forward import plants
from fitgrowth.forward.plants import Grower, Grown
from fitgrowth.inference.futures.schedule import Plot
from fitgrowth.inference.residuals import competitors
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.departures import of_plants
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.neighbours import mapped_steps
from fitgrowth.likelihood.neighbours.pairs import Pairs
from fitgrowth.likelihood.neighbours.stems import Stems
from fitgrowth.models.noise import standard_noise
from fitgrowth.models.spatial import is_spatial

_MOMENT = 1e-3
"""The share of a step over which rates are taken."""


class Report(NamedTuple):
    """Over (draw, plant): sizes as they would be measured, and the chance of being alive."""

    size: Floats
    survival: Floats
    rates: Any


class Futures:
    """`history` is the fit's forecast of its own steps, which tells each plant's vigour.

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
        self._pairs = _pairs(specification, plot)
        self._traits: dict[int, list[Floats]] = {}
        self.held: set[str] = set()

    def run(self, chosen: Any, rng: Any, *, rates: bool = False) -> Iterator[Report]:
        """For the `chosen` draws, at each time to report."""
        plan, model = self._plot.plan, self._specification.model
        stretches, values = plan.stretches, self._values(0, chosen)
        observed = np.tile(self._plot.sizes, (len(stretches.speed[chosen]), self._copies))
        size, vigour = self._at_the_start(values, observed, rng)
        alive, since = np.ones(size.shape), np.tile(self._known["middle"], self._copies)
        near: dict[str, Floats] = {}
        for i, (length, duration) in enumerate(
            zip(stretches.length, stretches.duration, strict=True)
        ):
            values, middle = self._values(i, chosen), plan.middle[i]
            if self._pairs and (not i or plan.step[i] != plan.step[i - 1]):
                found = self._grower.surroundings(
                    self._pairs, *self._apart((values, size, alive), size)
                )
                near = {name: part.reshape(size.shape) for name, part in found.items()}
            values |= near
            noise = values if self._specification.follows else {"boxcox": values["boxcox"]}
            vigour, since = plants.later_vigour(noise, vigour, middle - since, rng), middle
            state = {"vigour": vigour, "pace": stretches.speed[chosen, i, None]}
            state["growth_cv"] = noise.get("growth_cv", 0.0)
            if length:
                grown = self._grown(i, values, size, length, weight=alive / self._copies, **state)
                alive = alive * np.exp(-length * plants.hazard(model, values, size, grown.median))
                size = plants.noisy(noise, grown, rng)
                observed = plants.measured(noise, size, rng)
            if i in plan.reports:
                moment, now = _MOMENT * duration, None
                if rates:
                    soon = self._grown(
                        i, values, size, moment, weight=alive / self._copies, **state
                    )
                    changes = soon.median - size, (soon.median * soon.cv) ** 2
                    now = *np.divide(changes, moment), plants.hazard(model, values, size, size)
                yield Report(observed, alive, now)

    def _grown(self, i: int, values: Any, size: Floats, length: float, **state: Any) -> Grown:
        stretches = self._plot.plan.stretches
        duration, (least, _, most) = stretches.duration[i], stretches.seen[i]
        if self._pairs:
            state["weight"] = state["weight"] * self._copies
            values, apart, state = self._apart((values, size, state), size)
            found = self._grower(
                values, apart, duration, share=length / duration, pairs=self._pairs, **state
            )
            return Grown(*(part.reshape(size.shape) for part in found))
        if not self._specification.likelihood.own_variance:
            return self._grower(values, size, duration, share=length / duration, **state)
        # As in `mean_field`: beyond the sizes seen, a polynomial means nothing.
        within = size.clip(least, most)
        median, cv = self._grower(values, within, duration, share=length / duration, **state)
        end = np.where(size > most, size + median - most, median * size / within)
        return Grown(end, cv * np.minimum(median / end, 1))

    def _apart(self, arrays: Any, size: Floats) -> Any:
        """On a map, each set of copies is a stand of its own, and so becomes a draw."""

        def apart(values: Any) -> Any:
            if np.shape(values) == size.shape:
                return values.reshape(len(size) * self._copies, -1)
            return np.repeat(values, self._copies, axis=0) if np.ndim(values) else values

        return jax.tree.map(apart, arrays)

    def _at_the_start(self, values: Any, size: Floats, rng: Any) -> tuple[Floats, Floats]:
        """True sizes and vigour, drawn from what the filter knows."""
        if not self._specification.follows:
            return size, 0 * size
        known = {name: np.tile(column, self._copies) for name, column in self._known.items()}
        fresh = np.isnan(known["error"])
        error_sd = np.where(fresh, plants.error_cv(values, size), np.sqrt(known["of_error"]))
        first, second = (standard_noise(0 * size, 0.0, rng, values["tail_df"]) for _ in range(2))
        slope = np.nan_to_num(known["of_both"]) / (error_sd + 1e-300)
        rest = np.sqrt(np.maximum(np.nan_to_num(known["of_vigour"]) - slope**2, 0))
        error = np.nan_to_num(known["error"]) + error_sd * first
        vigour = np.nan_to_num(known["vigour"]) + slope * first + rest * second
        return size * np.exp(-error.clip(-2, 2)), vigour

    def _values(self, i: int, chosen: Any) -> dict[str, Any]:
        plan, parts = self._plot.plan, self._specification.parts
        values = {name: found[chosen, i, None] for name, found in plan.named.items()}
        if (step := int(plan.step[i])) not in self._traits:
            self._traits[step] = [self._traits_in(part, i) for part in parts]
        for part, traits in zip(parts, self._traits[step], strict=True):
            values = of_plants(values, part.likelihood.departures, traits)
        return values

    def _traits_in(self, part: Any, i: int) -> Floats:
        """A plant keeps the columns that it had at the start, and a step has its own if it can."""
        if not part.likelihood.departures:
            return np.empty(0)
        specification, plot = self._specification, self._plot
        opens = plot.plan.middle[i] - plot.plan.stretches.duration[i] / 2
        table, middle = specification.census.table, np.full(len(plot.rows), plot.plan.middle[i])
        rows = np.flatnonzero((table["plot"] == plot.name) & (table["time"] < opens + 1e-9))
        times, first = np.unique(table["time"].to_numpy()[rows], return_index=True)
        try:
            traits, used = specification.traits(part, plot.rows, middle, rows[first[-1]])
            stale = times[-1] < opens - 1e-9
        except CensusError:  # as the weather after the last census is not known
            traits, used = specification.traits(part, plot.rows, middle, rows[first[-2:][0]])
            stale = True
        self.held.update(used if stale else ())
        return np.tile(traits, (self._copies, 1))


def _pairs(specification: Specification, plot: Plot) -> Pairs | None:
    """Those of a spatial model, within the fit's own cut-off."""
    model, near = specification.model, specification.likelihood.near
    if near is None or not is_spatial(model):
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
        near.pairs.cutoff,
    )


def _known(specification: Specification, plot: Plot, history: Forecast | None) -> pd.DataFrame:
    """For each plant, the filter's last state and the `middle` of that step, or NaN and -inf."""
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
    """A warning of those."""
    held = sorted({name for each in futures for name in each.held})
    return [f"Beyond the census, {listing(held)} stays as it last was."] * bool(held)
