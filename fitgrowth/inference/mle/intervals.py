"""The table of estimates, with an interval for each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.errors import listing
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.few_steps import curve_parameters
from fitgrowth.inference.mle.interval import Interval, trace_together
from fitgrowth.inference.mle.optimise import has_ridge
from fitgrowth.inference.mle.profile_tracer import HigherMaximum, Surface
from fitgrowth.inference.mle.robust.variance import ContrastVariance
from fitgrowth.likelihood.design import Quantity, unlink
from fitgrowth.likelihood.information import WIDEST_ERROR
from fitgrowth.likelihood.objective import Point

SUMMARY = ["parameter", "group", "estimate", "lower", "upper", "identified"]
REPLICATE_COLUMNS = ["replicate", "replicates", "df", "widening"]
_MOST_ONE_BY_ONE = 200
_MOST_RESTARTS = 8
_NEAR = 0.02
"""A relative change in the model's parameters that leaves the fast solver's error as it was."""


class Intervals:
    """The intervals of one estimate at one level. Each is traced once, when it is first needed."""

    def __init__(self, estimate: Estimate, level: float) -> None:
        self.estimate, self.level, self.surface = estimate, level, Surface(estimate)
        self._traced: dict[tuple[str, str], Interval] = {}

    def profiled(self, quantity: Quantity) -> Interval:
        """Return the profile-likelihood interval of a quantity, traced in full."""
        key = quantity.parameter.name, quantity.group
        if key not in self._traced or self._traced[key].replaced_by:
            self.trace([quantity])
        return self._traced[key]

    def trace(
        self, quantities: Sequence[Quantity], progress: bool = False, *, abridged: bool = False
    ) -> list[Interval]:
        """Trace several intervals together, and return them.

        If they are `abridged`, they are exact only once they are widened for the replicates.
        """
        intervals = [Interval(self.surface, quantity, self.level) for quantity in quantities]
        if abridged and intervals and self.estimate.replicate != "increment":
            on_ridge = curve_parameters(self.estimate) if has_ridge(self.surface.best) else []
            for interval in intervals:
                if interval.estimable:
                    interval.abridge(on_a_ridge=interval.quantity.parameter.name in on_ridge)
        trace_together(intervals, progress)
        self._traced |= {(i.quantity.parameter.name, i.quantity.group): i for i in intervals}
        return intervals

    def at_cut(self, quantity: Quantity, cut: float) -> tuple[Any, ...]:
        """Return the row of the summary for a given cut of the likelihood ratio."""
        interval = Interval(self.surface, quantity, self.level)
        interval.cuts = dict.fromkeys(interval.cuts, max(cut, 1e-3))
        interval.bounds = {side: side * np.inf for side in interval.bounds}
        trace_together([interval] if np.isfinite(cut) else [])
        return interval.row(interval.bounds.values())

    @property
    def warnings(self) -> list[str]:
        names = dict.fromkeys(name for (name, _), i in self._traced.items() if i.unsettled)
        warning = (
            f"The profile of {listing(names)} runs along a ridge that was not followed to its "
            "end. The interval is shown as open there, though the data may bound it further out."
        )
        return [*self.estimate.warnings, *([warning] if names else [])]

    def table(self) -> pd.DataFrame:
        """Return `SUMMARY` and `REPLICATE_COLUMNS`, from the curvature for what is not traced."""
        estimate, rows = self.estimate, []
        for name, term in estimate.design.terms.items():
            if term.parameter.per_step and estimate.design.per_step.size > _MOST_ONE_BY_ONE:
                rows += _rows_of_steps(estimate, name, self.level)
                continue
            for quantity in estimate.quantities([name]):
                interval = self._traced.get((name, quantity.group))
                interval = interval or Interval(self.surface, quantity, self.level)
                bounds = interval.widened()
                widths = (upper - lower for lower, upper in (bounds, interval.bounds.values()))
                about = replicate_columns(estimate, interval.variance, *widths)
                rows.append((*interval.row(bounds), *about))
        return pd.DataFrame(rows, columns=[*SUMMARY, *REPLICATE_COLUMNS])


def is_profiled(estimate: Estimate, name: str) -> bool:
    """Return whether a parameter's profile is traced for the summary."""
    return estimate.converged and not wald_intervals_for(estimate, name)


def wald_intervals_for(estimate: Estimate, name: str) -> bool:
    """Return whether the plan takes a parameter's intervals from the curvature."""
    return bool({ALL, name}.intersection(estimate.plan.curvature_intervals))


def traced_intervals(estimate: Estimate, level: float, progress: bool = False) -> Intervals:
    """Trace the profiles that the plan asks for.

    The result may be of another estimate: a profile can find a higher maximum, or need a more
    accurate solver at its end.
    """
    restarts = 0
    while True:
        intervals, names = Intervals(estimate, level), estimate.design.terms
        quantities = estimate.quantities([name for name in names if is_profiled(estimate, name)])
        surface = intervals.surface
        try:
            surface.provisional = True
            traced = intervals.trace(quantities, progress, abridged=True)
        except HigherMaximum as higher:
            restarts += 1
            estimate = replace(estimate, visited=surface.visited).maximised_from(*higher.args)
            if restarts > _MOST_RESTARTS:
                estimate = replace(estimate, converged=False)
            continue
        finally:
            surface.provisional = False
        checked = estimate
        for end in _far_ends(estimate, traced):
            checked = checked.refined_for(end.coefficients)
            if checked.objective is not estimate.objective:
                break
        else:
            intervals.estimate = checked
            return intervals
        estimate = checked


def _far_ends(estimate: Estimate, intervals: Sequence[Interval]) -> Iterator[Point]:
    """Yield the ends of intervals about which the check of the solver at the maximum
    says little.
    """
    likelihood = estimate.objective.likelihood
    columns = likelihood.columns(likelihood.of_model)
    for interval in intervals:
        if interval.quantity.parameter in likelihood.model.parameters:
            for end in interval.ends.values():
                there = estimate.design.step_params(end.coefficients)[:, columns]
                if not np.allclose(there, estimate.step_params[:, columns], rtol=_NEAR, atol=0):
                    yield end


def _rows_of_steps(estimate: Estimate, name: str, level: float) -> list[Any]:
    """Return the table's rows for every value of a parameter of the steps, from the curvature."""
    design, references, at = estimate.design, estimate.references, estimate.coefficients
    term, (least, most) = design.terms[name], estimate.objective.limits[name]
    places, scale = design.slices[name].start + term.index[:, 0], term.weights[:, 0]
    centre, others, weights = scale * at[places], places[:0], np.empty((len(places), 0))
    if conversion := estimate.conversion_of(name):
        others, exponent = conversion.places, conversion.exponent_rows @ at[conversion.places]
        centre = centre + conversion.shift(exponent)
        weights = (conversion.slope(exponent) / scale)[:, None] * conversion.exponent_rows

    def bounds(variance: Floats, cut: Any) -> Floats:
        error = scale * np.sqrt(variance.clip(0))
        error[term.parameter.positive & (error > WIDEST_ERROR)] = np.inf
        error[(centre <= least) | (centre >= most)] = np.inf  # the curvature is the wall's
        lower, upper = centre - error * np.sqrt(cut), centre + error * np.sqrt(cut)
        return np.array(
            [np.where(lower > least, lower, -np.inf), np.where(upper < most, upper, np.inf)]
        )

    variance = references.covariance.diagonal()[places]
    if len(others):
        columns = references.covariance.times(design.in_place(others, np.eye(len(others))).T)
        variance = variance + np.vecdot(weights, 2 * columns[places] + weights @ columns[others])
    ends = plain = bounds(variance, references.of(design.contrasts(name, [0])).cut(level))
    about: Any = replicate_columns(estimate, None, 1, 1)
    if estimate.replicate != "increment":
        unit, number, variance, df = estimate.robust.of_step_terms(places, others, weights)
        wide = bounds(variance, special.fdtri(1, df, level))
        ends = np.array([np.minimum(plain[0], wide[0]), np.maximum(plain[1], wide[1])])
        with np.errstate(invalid="ignore"):
            about = unit, number, df, np.ptp(ends, axis=0) / np.ptp(plain, axis=0)
    known = np.isfinite(ends).all(axis=0) & estimate.converged
    ends = np.where(np.isinf(ends), ends, unlink(term.parameter, ends))
    table = name, list(term.groups), unlink(term.parameter, centre), *ends, known, *about
    return list(
        zip(*(np.broadcast_to(column, len(places)).tolist() for column in table), strict=True)
    )


def replicate_columns(
    estimate: Estimate, variance: ContrastVariance | None, width: float, plain: float
) -> tuple[Any, ...]:
    """Return `REPLICATE_COLUMNS`, from an interval's width and that by the likelihood alone."""
    if variance is None:
        return "increment", int(estimate.objective.likelihood.counts.sum()), np.nan, 1.0
    return (
        variance.unit,
        variance.number,
        variance.df,
        width / plain if 0 < plain < np.inf else np.nan,
    )
