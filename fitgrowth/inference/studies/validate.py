"""Cross-validation: refit without some data, and score the increments that were left out."""

import warnings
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
    FitgrowthWarning,
    check_choice,
    check_count,
    check_level,
    counted,
)
from fitgrowth.inference import workers
from fitgrowth.inference.mle.choose_noise import search
from fitgrowth.inference.mle.plot_effects import vary
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.result import Result
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.studies.compare import by_name, check_aligned
from fitgrowth.likelihood.design import unlink
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.model_checks import check_kind

LAST_STEP, PROPORTIONAL = "as in the last step", "in proportion to size"
_MOST_FOLDS, _BLOCKS = 20, 4
_FASTEST = 3.0
"""Of a step's log pace. A stand near its final size may not reach the total at any."""


class _Scored(NamedTuple):
    """For each increment that was left out."""

    error: Floats
    log_density: Floats
    inside: Any


class _Fold(NamedTuple):
    name: str
    specification: Specification
    varying: list[str]
    kept: Any
    """Which plants of the steps it is fitted to."""
    hold: str
    level: float


def validate(
    results: Any,
    *,
    hold: str = "census",
    censuses: int | None = None,
    blocks: int | None = None,
    level: float = 0.95,
    executor: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Refit each model without some of the data, and score its predictions of them.

    Each step is predicted from its start, given the plants' earlier increments and the step's own
    total growth. So this scores how a model shares growth out, and not its time course. Two
    baselines share out the same totals: as in the last step, and in proportion to size. Where
    blocks are left out, the step's pace comes from the other blocks instead.

    The columns are `model, rmse, log_score, coverage`, the least `rmse` first. That is the error of
    single increments, in units of size. `log_score` is their mean log density, where higher is
    better, and `coverage` the share within their intervals. `attrs["increments"]` counts them.

    Args:
        results: A result of `fit` or `sample`, or several by name. Each is refitted by maximum
            likelihood, with its own groups, formulas and noise.
        hold: `"census"` leaves out the last censuses of every plot. `"plot"` leaves out each plot
            in turn, or one of 20 sets of them if there are more. `"block"` leaves out each block of
            ground in turn, from every plot at once. Its plants still compete.
        censuses: How many to leave out. By default a quarter of each plot's steps, or one.
        blocks: About how many each plot is cut into. By default 4.
        level: The level of the intervals.
        executor: A `concurrent.futures` executor or a Dask client, to share out the refits.
        progress: Whether to show progress on standard error.
    """
    check_choice("hold", hold, ["census", "plot", "block"])
    for option, count, applies, least in (
        ("censuses", censuses, "census", 1),
        ("blocks", blocks, "block", 2),
    ):
        if count is not None and hold != applies:
            raise FitError(f"{option}= applies only to hold={applies!r}. Leave it out.")
        check_count(option, least if count is None else count, least=least)
    check_level(level)
    results = by_name({repr(results.model): results} if isinstance(results, Result) else results)
    for result in results.values():
        check_kind(result.model)
    check_aligned(results, deaths=False)
    folds = [
        _Fold(name, result._specification, result.varying, kept, hold, level)
        for name, result in results.items()
        for kept in _kept(result._specification, hold, censuses or blocks)
    ]
    found = workers.run_all(_refitted, folds, executor, "Refits", progress)
    scored: dict[str, list[_Scored]] = {name: [] for name in (*results, LAST_STEP, PROPORTIONAL)}
    for fold, (each, _) in zip(folds, found, strict=True):
        scored[fold.name].append(each)
    steps = folds[0].specification.steps
    for kept in (fold.kept for fold in folds if fold.name == folds[0].name):
        for name, predicted in _baselines(steps, kept | (hold != "block")).items():
            scored[name].append(_of_baseline(steps, predicted, kept, level))
    rows = []
    for name, parts in scored.items():
        error, density, inside = map(np.concatenate, zip(*parts, strict=True))
        rows.append((name, np.sqrt(np.mean(error**2)), density.mean(), inside.mean()))
    table = pd.DataFrame(rows, columns=["model", "rmse", "log_score", "coverage"])
    table = table.sort_values("rmse", kind="stable", ignore_index=True)
    notes = [note for fold, (_, own) in zip(folds, found, strict=True) for note in own]
    table.attrs = {"increments": len(error), "warnings": list(dict.fromkeys(notes))}
    for message in table.attrs["warnings"]:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return table


def _kept(specification: Specification, hold: str, number: int | None) -> list[Any]:
    """For each fold, the plants of the steps that it is fitted to."""
    steps = specification.steps
    if hold != "block":
        return [kept[steps.step] for kept in _kept_steps(steps, hold, number)]
    census = mapped(specification.census)
    block = on_map(steps, census.table, places(census), census.outlines).blocks(number or _BLOCKS)
    folds = [block != i for i in np.unique(block[steps.measured])]
    for told in (steps.total(1.0 * (kept & steps.measured)) for kept in folds):
        if not told.all():
            raise FitError(
                f"All the measured plants of step {steps.names[told.argmin()]} stand in one block, "
                "which leaves none to fit. Use more blocks=, or another hold=."
            )
    return folds


def _kept_steps(steps: Steps, hold: str, censuses: int | None) -> list[Any]:
    lengths = np.bincount(steps.plot)
    if hold == "plot":
        if len(lengths) < 2:
            raise FitError("There is only one plot, so none can be left out. Use hold='census'.")
        return [steps.plot % _MOST_FOLDS != i for i in range(min(len(lengths), _MOST_FOLDS))]
    out = np.maximum(lengths // 4, 1) if censuses is None else censuses
    kept = np.arange(len(steps)) < (steps.first_steps + lengths - out)[steps.plot]
    if not kept.any():
        raise FitError(
            f"No plot has over {counted(int(lengths.max()), 'step')}, which leaves none to fit. "
            "Leave out fewer censuses=, or use hold='plot'."
        )
    return [kept]


def _refitted(fold: _Fold) -> tuple[_Scored, list[str]]:
    specification, steps = fold.specification, fold.specification.steps
    kept, part = fold.kept[steps.offsets[:-1]], specification.growth
    if fold.hold == "block":
        part = part._replace(likelihood=specification.likelihood.without(~fold.kept))
    else:
        _check_reach(fold, kept)
        part = part.select(kept)
    held, notes = specification.held_noise(part.likelihood.steps)
    found = search(part._replace(design=part.design.holding(held)))
    if names := [name for name in fold.varying if name in found.objective.design.terms]:
        found = vary(found, names)
    notes += ["A refit did not converge, so its score may be too poor."] * (not found.converged)
    if fold.hold == "block":
        at, fitted = found.best.coefficients, found.objective
        whole: Any = fitted.likelihood.on(specification.likelihood.steps)
        forecast = whole.given(fitted.design.local(at), fitted.scores(at).effect)
    else:
        forecast = _with_totals(specification, found, kept)
    out, (lower, upper) = steps.measured & ~fold.kept, forecast.band(fold.level)
    inside = (lower <= steps.end) & (steps.end <= upper)
    parts = steps.end - forecast.median, forecast.log_density(steps.end), inside
    if not np.isfinite(parts[0][out]).all():
        raise FitError(
            f"{fold.name} cannot be solved in the steps that are left out. Leave it out."
        )
    return _Scored(*(each[out] for each in parts)), [f"{fold.name}: {note}" for note in notes]


def _check_reach(fold: _Fold, kept: Any) -> None:
    """The steps that are kept must tell every coefficient that those left out need."""
    steps = fold.specification.steps
    for name, term in fold.specification.growth.design.terms.items():
        rows = np.ones((len(kept), 1)) if term.parameter.per_step else term.rows(range(len(kept)))
        step = np.arange(len(kept))
        if term.regression and term.departures:
            step, cell = np.unique([steps.step, term.regression.cells], axis=1)
            rows = np.c_[rows[step], term.regression.traits[cell]]
        if np.linalg.matrix_rank(rows[kept[step]], rtol=1e-9) < rows.shape[1]:
            raise FitError(
                f"In {fold.name}, step {steps.names[np.argmin(kept)]} needs a value of {name} that "
                "the steps which are kept do not tell. Use fewer groups or terms, or another hold=."
            )


def _values(specification: Specification, found: Search, kept: Any) -> Floats:
    """For each step, those of the nearest that was kept, in the same plot if there is one."""
    steps, design, at = specification.steps, found.objective.design, found.best.coefficients
    local, fitted = design.local(at)[np.cumsum(kept) - 1], np.flatnonzero(kept)
    for k in np.flatnonzero(~kept):
        same = fitted[steps.plot[fitted] == steps.plot[k]]
        near = same if len(same) else fitted
        local[k] = local[near[np.abs(steps.middle[near] - steps.middle[k]).argmin()]]
        for name, column in zip(design.terms, design.columns, strict=True):
            term = specification.growth.design.terms[name]
            if not len(same) and not term.parameter.per_step:
                local[k, column] = unlink(term.parameter, term.rows([k]) @ at[design.slices[name]])[
                    0
                ]
    return local


def _with_totals(specification: Specification, found: Search, kept: Any) -> Forecast:
    """With the pace of each step that is left out set so that its plants grow as they did."""
    steps, local = specification.steps, _values(specification, found, kept)
    effect = np.zeros(len(steps))
    effect[kept] = found.objective.scores(found.best.coefficients).effect
    before, after = (steps.total(size + 0 * steps.end) for size in (steps.size, steps.end))
    most = np.inf if specification.growth.design.own.size else _FASTEST
    for _ in range(30):
        with np.errstate(all="ignore"):
            forecast = specification.likelihood.given(local, effect)
            reached = np.bincount(steps.step, np.where(steps.measured, forecast.median, 0))
            growth = np.maximum(np.log([after / before, reached / before]), 1e-4)
        move = np.nan_to_num(0.9 * np.log(growth[0] / growth[1]), nan=-1.0).clip(-1, 1) * ~kept
        last, effect = effect, np.minimum(effect + move, most)
        if np.abs(effect - last).max() < 1e-4:
            break
    gained = forecast.median - steps.size
    return forecast._replace(median=_shared_out(steps, gained, steps.measured))


def _shared_out(steps: Steps, shares: Floats, told: Any) -> Floats:
    """End sizes, at the scale that the `told` plants' total growth gives each step.

    It is shared out by size where the shares cannot be.
    """
    gained = np.where(told, steps.end - steps.size, np.nan)
    shares = np.where(
        (steps.total(shares + 0 * gained) > 0)[steps.step], shares, steps.size + 0 * shares
    )
    scale = steps.total(gained) / steps.total(shares + 0 * gained)
    return np.maximum(steps.size + shares * scale[steps.step], steps.size / 100)


def _baselines(steps: Steps, told: Any) -> dict[str, Floats]:
    """A plant with no last increment is given that of its size, at the others' relative rate."""
    gained, order = steps.end - steps.size, np.lexsort((steps.step, steps.plant))
    last = np.full(len(order), np.nan)
    follows = (np.diff(steps.plant[order]) == 0) & (np.diff(steps.step[order]) == 1)
    last[order[1:][follows]] = (gained / steps.duration)[order[:-1][follows]]
    relative = (steps.total(last) + 1e-300) / (steps.total(steps.size + 0 * last) + 1e-300)
    last = np.where(np.isnan(last), steps.size * relative[steps.step], last)
    rates = {LAST_STEP: last, PROPORTIONAL: steps.size}
    return {name: _shared_out(steps, rate * steps.duration, told) for name, rate in rates.items()}


def _of_baseline(steps: Steps, predicted: Floats, kept: Any, level: float) -> _Scored:
    """Its errors are taken as normal, with a variance in proportion to size and duration."""
    error, scale = steps.end - predicted, np.sqrt(steps.size * steps.duration)
    sd = scale * np.sqrt(np.nanmean((error / scale)[kept] ** 2) + 1e-300)
    out = steps.measured & ~kept
    z = (error / sd)[out]
    density = -np.log(sd[out]) - (z**2 + np.log(2 * np.pi)) / 2
    return _Scored(error[out], density, np.abs(z) < special.ndtri((1 + level) / 2))
