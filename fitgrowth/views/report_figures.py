"""The figures of a growth model's report, with their captions."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.errors import FitError, FitgrowthWarning, counted
from fitgrowth.forward.projection import Projection
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.step_by_step import step_by_step
from fitgrowth.inference.standing_sizes import specify
from fitgrowth.models.dynamics import dynamics
from fitgrowth.runtime import meanwhile
from fitgrowth.views import page
from fitgrowth.views.figures import (
    canvas,
    drift,
    estimates,
    neighbours,
    plants,
    rates,
    residuals,
    stands,
)
from fitgrowth.views.page import Block

_DRIFT_PLOTS = 6


def _steps_and_last_census(result: Any, single_steps: pd.DataFrame | None) -> list[Block]:
    """Return the figures of single steps, of any map, and of the last census."""
    if not result.predicts_growth:
        return []
    with (
        warnings.catch_warnings(action="ignore", category=FitgrowthWarning),  # the caption has them
        meanwhile(partial(_last_steps, result)) as projected,
    ):
        return [
            *_of_steps(result, single_steps),
            *_of_map(result),
            _last_census(projected, canvas.treatments(result)),
        ]


def _fit_to_data(result: Any) -> list[Block]:
    if not result.predicts_growth:
        caption = "Observed and fitted sizes, in up to six plots."
        return [page.figure(stands.distributions(result, None, 6), caption)]
    growth = plants.growth(result, None, None, 6 if len(result.census.plots) < 4 else 12)
    steps = counted(len(result.steps), "step")
    return [page.figure(growth, f"Growth against size, in {len(growth)} of {steps}.")]


def _trajectories(result: Any) -> list[Block]:
    if not result.predicts_growth:
        return []
    caption = (
        "Single plants. Each step is predicted from the size measured at its start, so a line "
        "that misses the next point shows a residual."
    )
    return [page.figure(plants.trajectories(result, None, 6, 6), caption)]


def _residuals(result: Any) -> list[Block]:
    caption = "Under the model the residuals are standard normal, and show no pattern."
    return [page.figure(residuals.residuals(result), caption)] if result.predicts_growth else []


def data_figures(
    census: Census | None = None, model: Any = None, level: float = 0.95
) -> list[Callable[[Any], list[Block]]]:
    """Return the functions that draw a result without its tests or profiles, the slowest first.

    Given the census, model and level of a fit that is still running, this fits its single steps,
    which depend on no other option of the fit.
    """
    single_steps = None if census is None else _each_step_alone(census, model, level)
    first = partial(_steps_and_last_census, single_steps=single_steps)
    return [first, _fit_to_data, _trajectories, _residuals]


def _each_step_alone(census: Census, model: Any, level: float) -> pd.DataFrame | None:
    with suppress(FitError):
        if _has_drift(specification := specify(census, model)):
            plots = drift.chosen_plots(specification.steps, None, _DRIFT_PLOTS)
            return step_by_step(specification, level, plots)
    return None


def _has_drift(source: Any) -> bool:
    if not (source.predicts_growth and source.model.drift):
        return False
    return bool(source.steps.frame["plot"].duplicated().any())


def _of_map(result: Any) -> list[Block]:
    blocks = []
    if result.steps.mapped.any():
        caption = "The stem map in the last step. A hollow dot is a plant with no residual."
        blocks.append(page.figure(neighbours.stem_map(result, None, None, 6), caption))
    if neighbours.has_decay(result):
        caption = f"How competition fades, with the {result.level:.0%} interval of its reach."
        blocks.append(page.figure(neighbours.decay(result), caption))
    if neighbours.has_matrix(result):
        caption = "The log growth that a plant loses to a full stocking of each species about it."
        blocks.append(page.figure(neighbours.species(result), caption))
    return blocks


def intervals(result: Any) -> Block:
    is_fit = isinstance(result, Fit)
    profiles = partial(estimates.profiles, trace_undetermined=False)
    curves = "the profile likelihood of each determined value" if is_fit else "their posteriors"
    with warnings.catch_warnings(action="ignore", category=FitgrowthWarning):  # the page has them
        return page.figure(
            (profiles if is_fit else estimates.posteriors)(result, None, 6),
            f"Estimates, with {curves} where the groups are few. Bars are {result.level:.0%} "
            "intervals, with an arrow if they go on.",
        )


def _of_steps(result: Any, single_steps: pd.DataFrame | None) -> list[Block]:
    blocks = []
    if _has_drift(result):
        caption = (
            f"{result.model.drift.name} in each step alone, from size only, with "
            f"{result.level:.0%} intervals. At the dotted line growth is in proportion to size."
        )
        with suppress(FitError):  # where the steps have too few plants
            blocks.append(
                page.figure(drift.drift(result, None, _DRIFT_PLOTS, single_steps), caption)
            )
    if dynamics(result.model).own_variance:
        blocks.append(page.figure(rates.rates(result, None, None, 8, 9), "Rates by size class."))
    return blocks


def _last_steps(result: Any) -> list[tuple[Projection, str, float]]:
    lasts = result.steps.frame.groupby("plot").tail(1)[["plot", "start", "end"]].to_numpy()
    draws = 0 if isinstance(result, Fit) else 7
    return [
        (stands.within_censuses(result, [end], start, name, draws), name, end)
        for name, start, end in canvas.evenly(list(lasts), 4)
    ]


def _last_census(
    projected: Future[list[tuple[Projection, str, float]]], by: Sequence[str]
) -> Block:
    panels, messages = [], []
    try:
        for projection, name, end in projected.result():
            projection.level = None  # so few draws give no band
            panels.append(partial(stands.distribution, projection, name, end, by))
            messages += projection.warnings
    except FitError as error:
        return Block("note", [f"The last step cannot be projected. {error}"])
    caption = "The last census, as observed and as projected from the one before."
    return page.figure(panels, " ".join([caption, *dict.fromkeys(messages)]))
