"""The bootstrap, which takes the law of a test's statistic from simulation.

Where increments are the replicates it is parametric. A run keeps every step's plants and start
sizes, and draws their outcomes from the model. It is thus conditional as the likelihood is, suits
any pattern of gaps and recruits, and reuses what is compiled.

Where plants or plots are, a run resamples what each of them adds to the estimates, and gives an F
ratio (the bootstrap-t). A plant that was drawn twice would otherwise compete with itself.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError, FitgrowthWarning, check_count, counted
from fitgrowth.inference import workers
from fitgrowth.inference.mle.fit import Fit
from fitgrowth.inference.mle.hypotheses import Null, TestResult
from fitgrowth.inference.mle.intervals import interval_at, profile_interval
from fitgrowth.inference.mle.optimise import Maximum, highest, maximise, maximise_at
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import Quantity
from fitgrowth.likelihood.objective import Objective
from fitgrowth.likelihood.step_likelihood import StepLikelihood

_MOST_FAILED = 0.01


@overload
def bootstrap(source: TestResult, parameters: None = None, **options: Any) -> TestResult: ...
@overload
def bootstrap(source: Fit, parameters: Any = None, **options: Any) -> pd.DataFrame: ...
def bootstrap(  # type: ignore[misc]
    source: TestResult | Fit,
    parameters: str | Sequence[str] | None = None,
    *,
    runs: int = 499,
    seed: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> TestResult | pd.DataFrame:
    """A test with a simulated p-value, or a fit's profile intervals with a simulated cut.

    It resamples what the fit takes as its replicates: increments, plants or plots.
    A run that fails counts as the most extreme, which can only raise p and widen an interval.

    Args:
        source: The result of `fit.test` or `fit.test_effect`, or a fit.
        parameters: For a fit, those to give intervals for; by default the model's that are not of
            each step. The table is that of `summary`, with the `cut` and the runs that `failed`.
        runs: The number of simulated censuses.
        seed: Makes it repeatable. The one used is in the test's `method` or the table's `attrs`.
        executor: A `concurrent.futures` executor or a Dask client, to share out the runs.
        progress: Whether to show progress on standard error.
    """
    check_count("runs", runs, least=1)
    seed = workers.chosen_seed(seed)
    repeat = partial(
        workers.repeat, runs=runs, seed=seed, executor=executor, label="Runs", progress=progress
    )
    if isinstance(source, Fit):
        table = _intervals(source, parameters, runs, repeat)
        table.attrs["seed"] = seed
        return table
    if isinstance(source, TestResult) and source._null is None and "bootstrap" in source.method:
        return source  # that of no neighbours is one already
    if not isinstance(source, TestResult) or source._null is None or parameters is not None:
        raise FitError(
            "Give a fit, or alone a result of fit.test or fit.test_effect that has a p-value."
        )
    if source._judged:
        spread, ratio, plain = source._judged
        p_value = (1 + np.sum(np.array(repeat(spread.resampler())) >= ratio)) / (runs + 1)
        method = (
            f"bootstrap of {counted(spread.number, spread.unit)}, {runs:,} runs with seed {seed}"
        )
        return replace(source, p_value=max(float(p_value), plain), _reference=method)
    ratios = np.array(repeat(partial(_under_null, source._null)))
    failed = _count_failures(ratios)
    p_value = (1 + np.sum(~(ratios < source.statistic - 1e-4))) / (runs + 1)
    method = f"likelihood ratio, parametric bootstrap of {runs:,} runs with seed {seed}"
    method += f", of which {failed:,} failed" * bool(failed)
    return replace(source, p_value=float(p_value), _reference=method)


def _count_failures(ratios: Floats) -> int:
    failed = int(np.isnan(ratios).sum())
    if failed > _MOST_FAILED * len(ratios):
        warnings.warn(
            f"{failed:,} of {len(ratios):,} bootstrap runs failed and count as extreme, so the "
            "result is conservative. Hold any parameter that is barely determined with fixed=.",
            FitgrowthWarning,
            stacklevel=3,
        )
    return failed


def _climb(objective: Objective, start: Floats, rows: Floats | None = None) -> Maximum:
    """A run may prefer another peak than the fit did."""
    found = maximise(objective, objective(start), rows)
    others = objective.other_peaks(found.point.coefficients, rows)
    return highest([found, *(maximise(objective, objective(at), rows) for at in others)])


def _ratio(free: Maximum, held: Maximum) -> float:
    sound = free.converged and held.converged
    return max(2 * (free.point.loglik - held.point.loglik), 0.0) if sound else np.nan


def _redrawn(
    objective: Objective, truth: Floats, rng: np.random.Generator
) -> StepLikelihood | None:
    """New outcomes, in plots with new random effects if they have any."""
    design = objective.design
    drawn = np.r_[rng.standard_normal(design.effects.size), truth[design.effects.size :]]
    return objective.likelihood.redrawn(design.local(drawn), rng)


def _under_null(null: Null, rng: np.random.Generator) -> float:
    likelihood = _redrawn(null.held, null.coefficients, rng)
    if likelihood is None:
        return np.nan
    held = _climb(replace(null.held, likelihood=likelihood), null.coefficients, null.rows)
    start = null.estimate if null.rows is None else held.point.coefficients
    return _ratio(_climb(replace(null.free, likelihood=likelihood), start), held)


def _at_truth(
    objective: Objective, truth: Floats, contrasts: Floats, rng: np.random.Generator
) -> list[float]:
    """The likelihood ratio of each quantity's true value."""
    likelihood = _redrawn(objective, truth, rng)
    if likelihood is None:
        return [np.nan] * len(contrasts)
    objective = replace(objective, likelihood=likelihood)
    free = _climb(objective, truth)
    return [
        _ratio(free, maximise_at(objective, free.point, row, row @ truth))
        if free.converged
        else np.nan
        for row in contrasts[:, None]
    ]


def _intervals(fit: Fit, parameters: Any, runs: int, repeat: Any) -> pd.DataFrame:
    if parameters is None:
        terms = [(s, t) for s in fit._searches for t in s.objective.design.terms.values()]
        own = [
            t.parameter for s, t in terms if t.parameter in s.objective.likelihood.model.parameters
        ]
        parameters = [p.name for p in own if not p.per_step] or [p.name for p in own]
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    rank = int(np.ceil(fit.level * (runs + 1) - 1e-9))
    if rank > runs:
        least = int(np.ceil(1 / (1 - fit.level) - 1e-9)) - 1
        raise FitError(f"runs={runs} cannot give a {fit.level:.0%} interval. Give {least} or more.")
    if not fit.converged:
        raise FitError(
            f"A bootstrap does not hold for a fit that did not converge. {fit.model.remedy()}"
        )
    together: dict[tuple[Search, str], list[str]] = {}
    for name in names:
        search = fit._search(name)
        together.setdefault((search, name if search.objective.is_even(name) else ""), []).append(
            name
        )
    rows = []
    for (search, bounded), wanted in together.items():
        quantities = search.objective.design.quantities(wanted)
        if search.replicate != "increment" and not bounded:
            rows += [_resampled(search, q, fit.level, rank, repeat) for q in quantities]
            continue
        contrasts = np.array([quantity.contrast for quantity in quantities])
        truth = _at_upper_bound(fit, search, bounded) if bounded else search.best.coefficients
        ratios = repeat(partial(_at_truth, search.objective, truth, contrasts))
        for quantity, found in zip(quantities, np.transpose(ratios), strict=True):
            cut = float(np.nan_to_num(np.sort(found)[rank - 1], nan=np.inf, posinf=np.inf))
            rows.append((*interval_at(search, quantity, cut), cut, _count_failures(found)))
    return pd.DataFrame(rows, columns=[*fit.summary().columns, "cut", "failed"])


def _resampled(search: Search, quantity: Quantity, level: float, rank: int, repeat: Any) -> Any:
    interval = profile_interval(search, quantity, level)
    assert interval.spread is not None
    cut = float(np.sort(repeat(interval.spread.resampler()))[rank - 1])
    return *interval.row(interval.widened(level, cut)), cut, 0


def _at_upper_bound(fit: Fit, search: Search, name: str) -> Floats:
    """Where an sd is simulated. Near 0 its ratio is cut short, and would give too low a cut."""
    upper = fit.summary().set_index("parameter")["upper"][name]
    if np.isinf(upper):
        return search.best.coefficients
    contrast = search.objective.design.quantity(name).contrast[None]
    return maximise_at(
        search.objective, search.best, contrast, np.array([upper])
    ).point.coefficients
