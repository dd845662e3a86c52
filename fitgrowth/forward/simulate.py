"""A stand of single plants, grown forward under a model and its noise."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.maps import outlines
from fitgrowth.census.read import read_census
from fitgrowth.errors import FitError
from fitgrowth.forward import plants
from fitgrowth.forward.checks import increasing_times, positive_sizes
from fitgrowth.forward.layout import Layout, planted
from fitgrowth.forward.plants import Grower
from fitgrowth.likelihood.departures import Departure, of_plants
from fitgrowth.likelihood.model_checks import check_kind, check_model
from fitgrowth.likelihood.neighbours.mapped_steps import split_by_species
from fitgrowth.models import individual
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.individual import INDIVIDUAL
from fitgrowth.models.noise import NOISE
from fitgrowth.models.values import by_name, per_step_values
from fitgrowth.runtime import double_precision


def simulate(
    model: GrowthModel,
    params: Mapping[str, Any],
    initial: ArrayLike,
    times: ArrayLike,
    *,
    area: float = 1,
    seed: int | np.random.Generator | None = None,
    mortality: Callable[[float, Floats], ArrayLike] | None = None,
    plot: str = "1",
    position: ArrayLike | None = None,
    outline: Any = None,
    species: ArrayLike | None = None,
) -> Census:
    """Grow one plot from the sizes `initial` at `times[0]`, and take a census at each time.

    Each step starts from the noisy sizes that the last one ended with, as the likelihood assumes.
    Errors of measurement are in the census, but the plants grow on from their true sizes.

    Args:
        model: A growth model.
        params: Its parameters. Terms of the noise that are absent have no effect. A value may also
            be a sequence with one entry for each step, or a mapping from species to either.
        initial: The size of each plant at `times[0]`.
        times: The times of the censuses.
        area: The plot's area. If it is left at 1, that of any `outline`.
        seed: Makes the noise and the deaths repeatable.
        mortality: Deaths per plant and unit of time, as a function of a step's first time and
            sizes. It takes the place of the model's own. A plant that dies competes until the
            step ends.
        plot: The plot's name in the census.
        position: For a spatial model, a row `(x, y)` for each plant. The census has them as `x, y`.
        outline: As in `read_census`.
        species: Each plant's. The census has them in the model's `species` column, or in `species`.
    """
    size, when = positive_sizes(initial), increasing_times(times)
    check_kind(model)
    layout, rng = planted(model, len(size), position, outline, species), np.random.default_rng(seed)
    if area == 1 and outline is not None:
        area = outlines.area(layout.outline)
    history = grow_plot(layout.model, params, size, when, area, rng, mortality, layout=layout)
    table = history_table(history, when, plot).join(layout.columns(), on="plant")
    if position is None:
        return simulated_census(table, area)
    return simulated_census(table, area, position=("x", "y"), outline=layout.outline.tolist())


@double_precision
def grow_plot(
    model: GrowthModel,
    params: Mapping[str, Any],
    size: Floats,
    when: Floats,
    area: float,
    rng: np.random.Generator,
    mortality: Callable[[float, Floats], ArrayLike] | None = None,
    vigour: Floats | None = None,
    layout: Layout | None = None,
) -> Floats:
    """Sizes over (time, plant), which are NaN from a plant's death on.

    `vigour` is the log of a lasting factor on each plant's own rate of growth.
    """
    check_model(model)
    model = model.having(params)
    layout = layout or planted(model, len(size), None, None, None)
    departures: list[Departure] = []
    traits = None
    if hasattr(params, "keys"):
        params, departures, traits = split_by_species(model, params, layout.species)
    if not (np.isfinite(area) and area > 0):
        raise FitError(f"area={area!r} is not possible. Give an area above 0.")
    deaths = model.mortality.parameters if model.mortality and mortality is None else ()
    more = INDIVIDUAL * individual.is_given(model, params)
    if more:
        individual.check_takes_them(model)
    defaults = {p.name: -np.inf if p.name == "a_m" else 0.0 for p in (*NOISE, *deaths)}
    defaults |= {term.name: individual.ABSENT[term.name] for term in more}
    parameters = (*model.parameters, *NOISE, *more, *deaths, *departures)
    local = per_step_values(parameters, params, len(when) - 1, defaults)
    grower, middles = Grower(model, len(size), area, exact=True), (when[1:] + when[:-1]) / 2

    def noise_of(values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Without any parameter of the model that has the name of one of its terms."""
        return values if more else {term.name: values[term.name] for term in NOISE}

    history = np.full((len(when), len(size)), np.nan)
    history[0] = (
        plants.measured(noise_of(by_name(parameters, local[0])), size, rng) if len(local) else size
    )
    size, alive, own = size[None], np.arange(len(size)), np.zeros((1, len(size)))
    for k, (duration, lag) in enumerate(
        zip(np.diff(when), np.diff(middles, prepend=-np.inf), strict=True)
    ):
        if not len(alive):
            break
        values = of_plants(
            by_name(parameters, local[k]),
            departures,
            traits if traits is None else traits[None, alive],
        )
        if pairs := layout.pairs(alive, size[0], values):
            values |= grower.surroundings(pairs, values, size)
        noise, effect = noise_of(values), values["shared_sd"] * rng.standard_normal()
        effect = effect if vigour is None else effect + vigour[alive]
        own, cv = plants.later_vigour(noise, own, lag, rng), noise.get("growth_cv", 0.0)
        found = grower(
            values, size, duration, pace=np.exp(effect), vigour=own, growth_cv=cv, pairs=pairs
        )
        if not np.isfinite(found).all():
            raise FitError(
                f"{model!r} cannot be solved from time {when[k]:g} to {when[k + 1]:g}: a size "
                "runs to zero or infinity. Check the parameters and their units."
            )
        start, size = size, plants.noisy(noise, found, rng)
        if mortality is not None or model.mortality:
            if mortality is None:
                hazard = plants.hazard(model, values, start, found.median)[0]
            else:
                hazard = np.asarray(mortality(when[k], start[0]), dtype=float)
            if not (hazard >= 0).all():
                raise FitError(f"mortality is negative or NaN at time {when[k]:g}. Correct it.")
            lives = rng.random(len(alive)) >= -np.expm1(-hazard * duration)
            alive, size, own = alive[lives], size[:, lives], own[:, lives]
        history[k + 1, alive] = plants.measured(noise, size[0], rng)
    return history


def simulated_census(table: pd.DataFrame, area: float | None = None, **options: Any) -> Census:
    """No row of a simulation is a mistake, however it looks."""
    census = read_census(table, area=area, **options)
    return replace(census, source="a simulation", problems=census.problems.iloc[:0], arguments={})


def history_table(history: Floats, times: Floats, plot: str) -> pd.DataFrame:
    """What `grow_plot` gives, as a long table."""
    alive = ~np.isnan(history)
    recorded = np.vstack([alive[:1], alive[:-1]])
    census, plant = np.nonzero(recorded)
    return pd.DataFrame(
        {
            "plot": plot,
            "plant": plant + 1,
            "time": times[census],
            "size": history[recorded],
            "status": np.where(alive[recorded], "alive", "dead"),
        }
    )
