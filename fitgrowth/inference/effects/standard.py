"""The effects that an experiment gets without being asked: on growth, size and inequality."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitgrowth.census.census import Census
from fitgrowth.census.covariates import describes
from fitgrowth.errors import FitError, FitgrowthError
from fitgrowth.inference.effects.effects import reference_grid
from fitgrowth.inference.effects.of_census import Experiment
from fitgrowth.inference.effects.quantities import QUANTITIES
from fitgrowth.inference.effects.result import Effects
from fitgrowth.inference.effects.units import DesignColumns

if TYPE_CHECKING:
    from fitgrowth.inference.harvests.curve import CurveFit
    from fitgrowth.inference.result import Result

USUAL = ("growth", "size", "gini", "survival")


class StandardEffects(NamedTuple):
    """Some effects, and why any that were due are missing."""

    effects: Sequence[Effects] = ()
    omissions: Sequence[str] = ()


def design(census: Census, by: Sequence[str], block: Sequence[str]) -> DesignColumns:
    """Return the columns of an experiment, from a fit's `by` less any that divide the time."""
    treatments = [name for name in by if describes(census, name) != "step"]
    if block and not treatments:
        raise FitError("Blocks apply to a comparison of treatments. Give those with by=.")
    columns = DesignColumns(treatments, list(block))
    if block:  # a fault in them is an error, and no mere omission
        columns.read(census, np.flatnonzero(census.table["status"] == "alive"))
    return columns


def census_effects(
    census: Census, columns: DesignColumns, level: float, adjust: str = "tukey"
) -> StandardEffects:
    """Compare the treatments in each usual quantity, and in survival only if any plant died.

    Where plots ended at different times, it takes the `representative_times`.
    """
    if not columns.by:
        return StandardEffects()
    experiment, effects, failures = Experiment(census, columns), [], dict[str, list[str]]()
    for of in USUAL if (census.table["status"] == "dead").any() else USUAL[:-1]:
        try:
            times = experiment.representative_times
            at = times and times[-QUANTITIES[of].times :]
            result = Effects(experiment.grid(of, at), of, adjust, level)
        except FitgrowthError as error:
            failures.setdefault(str(error), []).append(of)
            continue
        if of != "survival" or (result.means()["estimate"] < 1 - 1e-9).any():
            effects.append(result)
    omissions = [f"No comparison of {', '.join(names)}. {why}" for why, names in failures.items()]
    return StandardEffects(effects, omissions)


def common_size_effects(fit: "Result", columns: DesignColumns) -> StandardEffects:
    """Compare growth at a common size, unless that would mostly be an extrapolation."""
    from fitgrowth.inference.effects.of_growth import is_extrapolated, median_at_the_start
    from fitgrowth.inference.mle.other_form import determining_form

    if not (columns.by and fit.predicts_growth) or is_extrapolated(
        fit.steps, median_at_the_start(fit.steps)
    ):
        return StandardEffects()
    key = f"growth by {columns}"
    if key not in fit._cache:
        try:
            grid = reference_grid(determining_form(fit), "growth", columns)
            fit._cache[key] = StandardEffects([Effects(grid, "growth", "tukey", fit.level)])
        except FitgrowthError as error:
            fit._cache[key] = StandardEffects(
                [], [f"No comparison of growth at a common size. {error}"]
            )
    return fit._cache[key]


def curve_effects(fit: "CurveFit") -> list[Effects]:
    """Compare the last size and the peak of growth, where every group determines them."""
    if not fit.converged:
        return []
    names = "size", "peak_growth", "peak_time"
    every = [
        Effects(reference_grid(fit, of, DesignColumns([])), of, "tukey", fit.level) for of in names
    ]
    groups = fit.harvest.table["group"].nunique()
    return [each for each in every if each.means()["se"].notna().sum() == groups]
