"""A stand of single plants, grown forward under a model and its noise."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.read import read_census
from fitgrowth.compiling.kept import kept
from fitgrowth.errors import FitError
from fitgrowth.forward.checks import increasing_times, positive_sizes
from fitgrowth.likelihood import flow
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.model_checks import check_model
from fitgrowth.likelihood.packing import padded_width
from fitgrowth.models.base import Params
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.noise import NOISE, end_size, with_noise
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name, in_rows, per_step_values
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
) -> Census:
    """Grow one plot from the sizes `initial` at `times[0]`, and take a census at each time.

    Each step starts from the noisy sizes that the last one ended with, as the likelihood assumes.

    Args:
        model: A growth model.
        params: Its parameters. Noise parameters that are absent are 0. A value may also be a
            sequence with one entry for each step.
        initial: The size of each plant at `times[0]`.
        times: The times of the censuses.
        area: The plot's area.
        seed: Makes the noise and the deaths repeatable.
        mortality: Deaths per plant and unit of time, as a function of a step's first time and
            sizes. It takes the place of the model's own. A plant that dies competes until the
            step ends.
        plot: The plot's name in the census.
    """
    size, when = positive_sizes(initial), increasing_times(times)
    history = grow_plot(model, params, size, when, area, np.random.default_rng(seed), mortality)
    return simulated_census(history_table(history, when, plot), area)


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
) -> Floats:
    """Sizes over (time, plant), which are NaN from a plant's death on.

    `vigour` is the log of a lasting factor on each plant's own rate of growth.
    """
    check_model(model)
    model = model.having(params)
    if not (np.isfinite(area) and area > 0):
        raise FitError(f"area={area!r} is not possible. Give an area above 0.")
    deaths = model.mortality.parameters if model.mortality and mortality is None else ()
    defaults = {p.name: -np.inf if p.name == "a_m" else 0.0 for p in (*NOISE, *deaths)}
    parameters = (*model.parameters, *NOISE, *deaths)
    local = per_step_values(parameters, params, len(when) - 1, defaults)
    frozen, number = Frozen(model), len(size)

    history = np.full((len(when), number), np.nan)
    history[0] = size
    for k, duration in enumerate(np.diff(when)):
        alive = np.flatnonzero(~np.isnan(history[k]))
        if not len(alive):
            break
        values = by_name(parameters, local[k])
        start, effect = history[k, alive], values["shared_sd"] * rng.standard_normal()
        if vigour is not None:
            effect = effect + vigour[alive]
        end, cv = grown(frozen, values, start, duration, effect, number, area)
        if not np.isfinite(end + cv).all():
            raise FitError(
                f"{model!r} cannot be solved from time {when[k]:g} to {when[k + 1]:g}: a size "
                "runs to zero or infinity. Check the parameters and their units."
            )
        history[k + 1, alive] = with_noise(end, cv, values["boxcox"], rng)
        if mortality is not None:
            hazard = np.asarray(mortality(when[k], start), dtype=float)
        elif model.mortality:
            path = np.geomspace(
                start, end if model.mortality.rates == "instantaneous" else start, 17
            )
            hazard = np.exp(values["a_m"] + values["b_m"] * path[1::2]).mean(axis=0)
        else:
            continue
        if not (hazard >= 0).all():
            raise FitError(f"mortality is negative or NaN at time {when[k]:g}. Correct it.")
        dies = rng.random(len(alive)) < -np.expm1(-hazard * duration)
        history[k + 1, alive[dies]] = np.nan
    return history


def simulated_census(table: pd.DataFrame, area: float | None = None) -> Census:
    """No row of a simulation is a mistake, however it looks."""
    census = read_census(table, area=area)
    return replace(census, source="a simulation", problems=census.problems.iloc[:0], arguments={})


def grown(
    frozen: Frozen,
    values: Params,
    size: Floats,
    duration: float,
    effect: Any,
    number: float,
    area: float,
) -> tuple[Floats, Floats]:
    """The median size of each plant of a plot after `duration`, and its relative sd.

    `effect` is the log of a factor on the rate: one for the plot, or one for each plant.
    """
    order, width = np.argsort(size), padded_width(max(number, len(size)))
    start = np.log(np.pad(size[order], (0, width - len(size)), mode="edge"))
    stand = Stand.of_plants(size[order], width, number, area)
    effect = np.pad(np.broadcast_to(effect, len(size))[order], (0, width - len(size)), mode="edge")
    own, noise = in_rows(frozen.model.parameters, values), in_rows(NOISE, values)
    logs = _grow(frozen, own, noise, start, np.log(duration), effect.astype(float), stand)
    median, cv = np.exp(logs)[:, np.argsort(order)]
    return median, cv


@kept(static=1, seldom=True)
def _grow(
    frozen: Frozen,
    own: Array,
    noise: Array,
    start: Array,
    duration: Array,
    effect: Array,
    stand: Stand,
) -> tuple[Array, Array]:
    field = flow.field(
        frozen.model,
        by_name(frozen.model.parameters, own),
        start,
        jnp.exp(duration + effect),
        stand,
    )
    state = flow.integrate(field, flow.first_state(frozen.model, start))
    return end_size(frozen.model, by_name(NOISE, noise), duration, state)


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
