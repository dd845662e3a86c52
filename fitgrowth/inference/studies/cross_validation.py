"""Cross-validation: refit without some data, and score the increments that were left out."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.census import places
from fitgrowth.census.mapping import mapped
from fitgrowth.census.steps import Steps, on_map
from fitgrowth.errors import (
    FitError,
    counted,
)
from fitgrowth.inference import workers
from fitgrowth.inference.first_choices import held_values
from fitgrowth.inference.mle import few_steps
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.plot_effects import vary
from fitgrowth.inference.mle.search import from_starts
from fitgrowth.inference.plan import Plan, Topic
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.design import unlink
from fitgrowth.likelihood.forecast import Forecast

LAST_STEP, PROPORTIONAL = "as in the last step", "in proportion to size"
NOT_CONVERGED = "A refit did not converge, so its score may be too poor."
_MOST_FOLDS, _BLOCKS = 20, 4
_FASTEST = 3.0
"""Of a step's log pace. A stand near its final size may not reach the total at any."""


class _Scored(NamedTuple):
    """The error, log density and coverage of each increment that was left out."""

    error: Floats
    log_density: Floats
    inside: Any


class _Fold(NamedTuple):
    name: str
    specification: Specification
    training: Any
    """Which plants of the steps it is fitted to."""
    hold: str
    level: float


def table_of(
    results: dict[str, Any],
    hold: str,
    number: int | None,
    level: float,
    executor: Any,
    progress: bool,
) -> tuple[pd.DataFrame, int, list[str]]:
    """Return the table, the number of increments that were left out, and any warnings."""
    folds = [
        _Fold(name, result._specification, training, hold, level)
        for name, result in results.items()
        for training in _training_sets(result._specification, hold, number)
    ]
    refits = workers.run_all(_refitted, folds, executor, "Refits", progress)
    scored: dict[str, list[_Scored]] = {name: [] for name in (*results, LAST_STEP, PROPORTIONAL)}
    for fold, (each, _) in zip(folds, refits, strict=True):
        scored[fold.name].append(each)
    steps = folds[0].specification.steps
    for training in (fold.training for fold in folds if fold.name == folds[0].name):
        for name, predicted in _baselines(steps, training | (hold != "block")).items():
            scored[name].append(_of_baseline(steps, predicted, training, level))
    rows = []
    for name, parts in scored.items():
        error, density, inside = map(np.concatenate, zip(*parts, strict=True))
        rows.append((name, np.sqrt(np.mean(error**2)), density.mean(), inside.mean()))
    table = pd.DataFrame(rows, columns=["model", "rmse", "log_score", "coverage"])
    table = table.sort_values("rmse", kind="stable", ignore_index=True)
    messages = [
        message for fold, (_, of_fold) in zip(folds, refits, strict=True) for message in of_fold
    ]
    return table, len(error), messages


def _training_sets(specification: Specification, hold: str, number: int | None) -> list[Any]:
    """Return for each fold which plants of the steps are in its training set."""
    steps = specification.steps
    if hold != "block":
        return [training[steps.step] for training in _training_steps(steps, hold, number)]
    census = mapped(specification.census)
    block = on_map(steps, census.table, places(census), census.outlines).blocks(number or _BLOCKS)
    folds = [block != i for i in np.unique(block[steps.measured])]
    for informative in (steps.total(1.0 * (training & steps.measured)) for training in folds):
        if not informative.all():
            raise FitError(
                f"All the measured plants of step {steps.names[informative.argmin()]} stand in "
                "one block, which leaves none to fit. Use more blocks=, or another hold=."
            )
    return folds


def _training_steps(steps: Steps, hold: str, censuses: int | None) -> list[Any]:
    lengths = np.bincount(steps.plot)
    if hold == "plot":
        if len(lengths) < 2:
            raise FitError("There is only one plot, so none can be left out. Use hold='census'.")
        return [steps.plot % _MOST_FOLDS != i for i in range(min(len(lengths), _MOST_FOLDS))]
    out = np.maximum(lengths // 4, 1) if censuses is None else censuses
    training = np.arange(len(steps)) < (steps.first_steps + lengths - out)[steps.plot]
    if not training.any():
        raise FitError(
            f"No plot has over {counted(int(lengths.max()), 'step')}, which leaves none to fit. "
            "Leave out fewer censuses=, or use hold='plot'."
        )
    return [training]


def _refitted(fold: _Fold) -> tuple[_Scored, list[str]]:
    specification, steps = fold.specification, fold.specification.steps
    training, submodel = fold.training[steps.offsets[:-1]], specification.growth
    if fold.hold == "block":
        submodel = replace(submodel, likelihood=specification.likelihood.without(~fold.training))
    else:
        _check_reach(fold, training)
        submodel = submodel.select(training)
    estimate, messages = _training_estimate(specification, submodel)
    if fold.hold == "block":
        at, fitted = estimate.best.coefficients, estimate.objective
        whole: Any = fitted.likelihood.on(specification.likelihood.steps)
        forecast = whole.given(fitted.design.step_params(at), fitted.scores(at).effect)
    else:
        forecast = _with_totals(specification, estimate, training)
    out, (lower, upper) = steps.measured & ~fold.training, forecast.band(fold.level)
    inside = (lower <= steps.end) & (steps.end <= upper)
    parts = steps.end - forecast.median, forecast.log_density(steps.end), inside
    if not np.isfinite(parts[0][out]).all():
        raise FitError(
            f"{fold.name} cannot be solved in the steps that are left out. Leave it out."
        )
    return _Scored(*(each[out] for each in parts)), [
        f"{fold.name}: {message}" for message in messages
    ]


def _training_estimate(
    specification: Specification, submodel: Submodel
) -> tuple[Estimate, list[str]]:
    """Return the estimate and its warnings, with the noise planned anew for the smaller data."""
    submodel = replace(
        submodel, choices=submodel.choices._without(Topic.HELD, Topic.LIMITS, Topic.UNIDENTIFIED)
    )
    held = held_values(
        submodel.likelihood, submodel.design, specification.kind, specification.fixed
    )
    estimate = vary(few_steps.estimate_time_course(submodel.choosing(*held), from_starts))
    messages = Plan(tuple(held)).warnings
    if not estimate.converged:
        messages.append(NOT_CONVERGED)
    return estimate, messages


def _check_reach(fold: _Fold, training: Any) -> None:
    """Raise unless the training steps inform every coefficient that the others need."""
    steps = fold.specification.steps
    for name, term in fold.specification.growth.design.terms.items():
        rows = (
            np.ones((len(training), 1))
            if term.parameter.per_step
            else term.rows(range(len(training)))
        )
        step = np.arange(len(training))
        if term.regression and term.within_plot:
            step, cell = np.unique([steps.step, term.regression.cells], axis=1)
            rows = np.c_[rows[step], term.regression.design_rows[cell]]
        if np.linalg.matrix_rank(rows[training[step]], rtol=1e-9) < rows.shape[1]:
            raise FitError(
                f"In {fold.name}, step {steps.names[np.argmin(training)]} needs a value of {name} "
                "that the training steps cannot estimate. Use fewer groups or terms, or another "
                "hold=."
            )


def _values(specification: Specification, estimate: Estimate, training: Any) -> Floats:
    """Return each step's values from the nearest training step, in its own plot if possible."""
    steps, design, at = specification.steps, estimate.objective.design, estimate.best.coefficients
    step_params, fitted = design.step_params(at)[np.cumsum(training) - 1], np.flatnonzero(training)
    for k in np.flatnonzero(~training):
        same = fitted[steps.plot[fitted] == steps.plot[k]]
        near = same if len(same) else fitted
        step_params[k] = step_params[near[np.abs(steps.middle[near] - steps.middle[k]).argmin()]]
        for name, column in zip(design.terms, design.columns, strict=True):
            term = specification.growth.free_design.terms[name]
            if not len(same) and not term.parameter.per_step:
                step_params[k, column] = unlink(
                    term.parameter, term.rows([k]) @ at[design.slices[name]]
                )[0]
    return step_params


def _with_totals(specification: Specification, estimate: Estimate, training: Any) -> Forecast:
    """Return the forecast with each left-out step's pace set to give its observed growth."""
    steps, step_params = specification.steps, _values(specification, estimate, training)
    effect = np.zeros(len(steps))
    effect[training] = estimate.objective.scores(estimate.best.coefficients).effect
    before, after = (steps.total(size + 0 * steps.end) for size in (steps.size, steps.end))
    most = np.inf if specification.growth.design.per_step.size else _FASTEST
    for _ in range(30):
        with np.errstate(all="ignore"):
            forecast = specification.likelihood.given(step_params, effect)
            reached = np.bincount(steps.step, np.where(steps.measured, forecast.median, 0))
            growth = np.maximum(np.log([after / before, reached / before]), 1e-4)
        move = np.nan_to_num(0.9 * np.log(growth[0] / growth[1]), nan=-1.0).clip(-1, 1) * ~training
        last, effect = effect, np.minimum(effect + move, most)
        if np.abs(effect - last).max() < 1e-4:
            break
    gained = forecast.median - steps.size
    return forecast._replace(median=_shared_out(steps, gained, steps.measured))


def _shared_out(steps: Steps, shares: Floats, informative: Any) -> Floats:
    """Return end sizes that share out the total growth of the `informative` plants.

    It is shared out by size where the shares cannot be.
    """
    gained = np.where(informative, steps.end - steps.size, np.nan)
    shares = np.where(
        (steps.total(shares + 0 * gained) > 0)[steps.step], shares, steps.size + 0 * shares
    )
    scale = steps.total(gained) / steps.total(shares + 0 * gained)
    return np.maximum(steps.size + shares * scale[steps.step], steps.size / 100)


def _baselines(steps: Steps, informative: Any) -> dict[str, Floats]:
    """Return the end sizes that each baseline predicts.

    A plant with no last increment is given that of its size, at the others' relative rate.
    """
    gained, order = steps.end - steps.size, np.lexsort((steps.step, steps.plant))
    last = np.full(len(order), np.nan)
    follows = (np.diff(steps.plant[order]) == 0) & (np.diff(steps.step[order]) == 1)
    last[order[1:][follows]] = (gained / steps.duration)[order[:-1][follows]]
    relative = (steps.total(last) + 1e-300) / (steps.total(steps.size + 0 * last) + 1e-300)
    last = np.where(np.isnan(last), steps.size * relative[steps.step], last)
    rates = {LAST_STEP: last, PROPORTIONAL: steps.size}
    return {
        name: _shared_out(steps, rate * steps.duration, informative) for name, rate in rates.items()
    }


def _of_baseline(steps: Steps, predicted: Floats, training: Any, level: float) -> _Scored:
    """Score a baseline.

    Its errors are taken as normal, with a variance in proportion to size and duration.
    """
    error, scale = steps.end - predicted, np.sqrt(steps.size * steps.duration)
    sd = scale * np.sqrt(np.nanmean((error / scale)[training] ** 2) + 1e-300)
    out = steps.measured & ~training
    z = (error / sd)[out]
    density = -np.log(sd[out]) - (z**2 + np.log(2 * np.pi)) / 2
    return _Scored(error[out], density, np.abs(z) < special.ndtri((1 + level) / 2))
