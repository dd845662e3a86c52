"""The effects that an experiment gets without being asked: on growth, size and inequality."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitgrowth.census.census import Census
from fitgrowth.census.covariates import describes
from fitgrowth.errors import FitError
from fitgrowth.inference.effects.effects import reference_grid
from fitgrowth.inference.effects.of_census import Experiment
from fitgrowth.inference.effects.result import Effects
from fitgrowth.inference.effects.units import Columns

if TYPE_CHECKING:
    from fitgrowth.inference.harvests.curve import CurveFit
    from fitgrowth.inference.mle.fit_result import Fit

USUAL = ("growth", "size", "gini", "survival")


class Compared(NamedTuple):
    """Some effects, and why any that were due are missing."""

    effects: Sequence[Effects] = ()
    omissions: Sequence[str] = ()


def design(census: Census, by: Sequence[str], block: Sequence[str]) -> Columns:
    """Return the columns of an experiment, from a fit's `by` less any that divide the time."""
    treatments = [name for name in by if describes(census, name) != "step"]
    if block and not treatments:
        raise FitError("Blocks apply to a comparison of treatments. Give those with by=.")
    columns = Columns(treatments, list(block))
    if block:  # a fault in them is an error, and no mere omission
        columns.read(census, np.flatnonzero(census.table["status"] == "alive"))
    return columns


def of_census(census: Census, columns: Columns, level: float, adjust: str = "tukey") -> Compared:
    """Compare the treatments in each usual quantity, and in survival only if any plant died."""
    if not columns.by:
        return Compared()
    experiment, effects, failures = Experiment(census, columns), [], dict[str, list[str]]()
    for of in USUAL if (census.table["status"] == "dead").any() else USUAL[:-1]:
        try:
            result = Effects(experiment.grid(of), of, adjust, level)
        except FitError as error:
            failures.setdefault(str(error), []).append(of)
            continue
        if of != "survival" or (result.means()["estimate"] < 1 - 1e-9).any():
            effects.append(result)
    omissions = [f"No comparison of {', '.join(names)}. {why}" for why, names in failures.items()]
    return Compared(effects, omissions)


def of_fit(fit: "Fit", columns: Columns) -> Compared:
    """Compare growth at a common size, unless that would mostly be an extrapolation."""
    from fitgrowth.inference.effects.of_growth import is_extrapolated, median_at_the_start
    from fitgrowth.inference.mle.other_form import determining_form

    if not (columns.by and fit.predicts_growth) or is_extrapolated(
        fit.steps, median_at_the_start(fit.steps)
    ):
        return Compared()
    key = f"growth by {columns}"
    if key not in fit._cache:
        try:
            grid = reference_grid(determining_form(fit), "growth", columns)
            fit._cache[key] = Compared([Effects(grid, "growth", "tukey", fit.level)])
        except FitError as error:
            fit._cache[key] = Compared([], [f"No comparison of growth at a common size. {error}"])
    return fit._cache[key]


def of_curve(fit: "CurveFit") -> list[Effects]:
    """Compare the last size and the peak of growth, where every group determines them."""
    if not fit.converged:
        return []
    names = "size", "peak_growth", "peak_time"
    every = [Effects(reference_grid(fit, of, Columns([])), of, "tukey", fit.level) for of in names]
    groups = fit.harvest.table["group"].nunique()
    return [each for each in every if each.means()["se"].notna().sum() == groups]
