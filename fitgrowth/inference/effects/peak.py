"""The peak of the mean plant's growth, on a fit's curve from each plot's first census."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.compiling.cache import cached_jit
from fitgrowth.errors import FitError
from fitgrowth.inference.effects.coefficients import CellValues
from fitgrowth.inference.factorial import Factorial
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.few_steps import curve_parameters
from fitgrowth.likelihood import packing
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.likelihood.within_plot import of_plants
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import by_name
from fitgrowth.runtime import double_precision

_NUDGE = 1e-4


def peaks(
    estimate: Estimate, factorial: Factorial, labels: pd.DataFrame
) -> tuple[CellValues, CellValues]:
    """Return each cell's fastest growth and its time, as means over its plots.

    `labels` has a row for each plant of the estimate's steps. No plant dies on the way, and each
    plot has the values of its group.
    """
    design, likelihood = estimate.design, estimate.objective.likelihood
    growth, time = (CellValues.unknown(factorial, estimate) for _ in range(2))
    linked = design.linked(design.of_groups(estimate.coefficients))
    free = [
        i for i, term in enumerate(design.terms.values()) if term.parameter in likelihood.of_model
    ]
    moves = _NUDGE * np.eye(len(design.terms))[free]
    for number, plots in _plots_of_cells(estimate, factorial, labels).items():
        values, slopes = np.zeros((len(plots), 2)), np.zeros((2, *linked.shape))
        for i, (k, plot) in enumerate(plots.items()):
            values[i] = plot.peak(linked)
            if np.isfinite(values[i]).all():
                changes = [plot.peak(linked + move) - plot.peak(linked - move) for move in moves]
                slopes[:, k, free] = np.transpose(changes) / (2 * _NUDGE * len(plots))
        if np.isfinite(values).all() and np.isfinite(slopes).all():
            for cells, value, slope in zip(
                (growth, time), values.mean(axis=0), slopes, strict=True
            ):
                cells.values[number] = value
                cells.slopes[number] = design.of_groups(design.gather(slope))
    return growth, time


def peak_draws(
    estimate: Estimate, draws: Floats, factorial: Factorial, labels: pd.DataFrame
) -> Floats:
    """Return the values of `peaks` at draws of the coefficients, over (quantity, draw, cell)."""
    design, values = estimate.design, np.full((2, len(draws), len(factorial)), np.nan)
    linked = [design.linked(design.of_groups(draw)) for draw in draws]
    for number, plots in _plots_of_cells(estimate, factorial, labels).items():
        for i, at in enumerate(linked):
            values[:, i, number] = np.mean([plot.peak(at, 1e-5) for plot in plots.values()], axis=0)
    return values


def _plots_of_cells(
    estimate: Estimate, factorial: Factorial, labels: pd.DataFrame
) -> dict[int, dict[int, "_Plot"]]:
    """Return the plots of each cell by their first steps, or none if the curve is unidentified."""
    model, steps = estimate.objective.likelihood.model, estimate.objective.likelihood.steps
    if not (curve := curve_parameters(estimate)) or spatial_terms(model).uses_map:
        raise FitError(f"{model!r} has no growth curve, and so no peak. Fit Richards().")
    if any(term.regression and term.regression.of_steps for term in estimate.design.terms.values()):
        raise FitError("A formula changes the curve from step to step, so it has no single peak.")
    cell, plots = factorial.cell_of(labels), dict[int, dict[int, _Plot]]()
    for k in () if set(curve) & set(estimate.plan.unidentified) else steps.first_steps:
        for number in np.unique(own := cell[steps.step == k]):
            plots.setdefault(number, {})[k] = _Plot(estimate, k, own == number)
    return plots


class _Plot:
    """The plants at the start of step k, of which the `members` are followed."""

    def __init__(self, estimate: Estimate, k: int, members: Any) -> None:
        self._design, self._likelihood, self._k = estimate.design, estimate.objective.likelihood, k
        steps, width = self._likelihood.steps, int(packing.padded_width(len(members), 4))
        self._plants = packing.to_solve(steps, k, None, width)[0]
        self._share = np.pad(members / members.sum(), (0, width - len(members)))
        of_plot = steps.frame[steps.plot == steps.plot[k]]
        self._span = of_plot["start"].min(), of_plot["end"].max()

    @double_precision
    def peak(self, linked: Floats, tolerance: float = 1e-10) -> Floats:
        """Return the fastest growth and its time, or NaN if that is at either end."""
        likelihood, plants = self._likelihood, self._plants
        named = likelihood.named(self._design.natural(linked)[0][self._k])
        named = of_plants(named, likelihood.within_plot, plants.design_rows)
        named = to_published(likelihood.model, named, likelihood.steps.reference_size)
        values = np.column_stack(
            [named[p.name] + 0 * plants.start for p in likelihood.model.parameters]
        )
        fixed = jax.device_put((values, plants.stand, self._share))

        def state(log_size: Floats) -> Floats:
            return np.asarray(_rates(likelihood.frozen, log_size, *fixed))

        def acceleration(_: float, log_size: Floats) -> float:
            return state(log_size)[-1]

        acceleration.direction = -1  # type: ignore[attr-defined]
        solution = scipy.integrate.solve_ivp(
            lambda _, log_size: state(log_size)[:-2],
            self._span,
            plants.start,
            "DOP853",
            events=acceleration,
            rtol=tolerance,
            atol=tolerance,
        )
        turns = zip(solution.y_events[0], solution.t_events[0], strict=True)
        growth, time = max(((state(y)[-2], t) for y, t in turns), default=(np.nan, np.nan))
        is_highest = growth >= max(state(solution.y[:, end])[-2] for end in (0, -1))
        return np.array([growth, time]) if is_highest else np.full(2, np.nan)


@cached_jit(static=1)
def _rates(frozen: Frozen, log_size: Array, values: Array, stand: Stand, share: Array) -> Array:
    """Return each plant's relative growth, then the mean plant's growth and its derivative."""
    params, size = by_name(frozen.model.parameters, values), jnp.exp(log_size)

    def rate(size: Array) -> Array:
        return frozen.model.rate(size, params, stand)

    growth, acceleration = jax.jvp(rate, (size,), (rate(size),))
    return jnp.concatenate([growth / size, jnp.stack([share @ growth, share @ acceleration])])
