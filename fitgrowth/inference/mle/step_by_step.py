"""A model's drifting parameter, fitted in each step by itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from jax import Array

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError
from fitgrowth.inference.mle.intervals import Intervals
from fitgrowth.inference.mle.optimise import maximise
from fitgrowth.inference.mle.planner import plan_and_estimate
from fitgrowth.inference.mle.starts import starting_points
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.reference_size import to_published
from fitgrowth.models.base import Drift, Parameter, Params, Start
from fitgrowth.models.growth import GrowthModel
from fitgrowth.models.size_effect import relative_growth
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.models.stand import Stand
from fitgrowth.models.values import in_rows

_LEAST_PLANTS = 5


class _EachStep(GrowthModel):
    """A model with two parameters free in each step, which shares its compiled functions."""

    def __init__(self, model: GrowthModel, drift: Drift) -> None:
        self._model, self._drift = model, drift
        vars(self).update(power_law=model.power_law, rate_unit=model.rate_unit)

    def __repr__(self) -> str:
        return f"{self._model!r}, step by step,"

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [replace(p, per_step=p.name in self._drift) for p in self._model.parameters]

    def rate(self, size: Array, params: Params, stand: Stand) -> Array:
        return self._model.rate(size, params, stand)

    def starts(self, steps: Steps) -> list[Start]:
        size = np.asarray(steps.frame.get("reference_size", 1.0))
        return [{self._drift.pace: relative_growth(steps) * size}]

    def limits(self, steps: Steps) -> Mapping[str, tuple[float, float]]:
        return self._model.limits(steps)


def _first_search(each: Specification) -> Floats | None:
    """Return the step parameters at the maximum, from a search in which each step has its rate
    at its own reference size.

    The paper's rate lies with the exponent along a curved ridge, which is slow to follow.
    """
    if each.model.rate_unit() is None:
        return None
    steps = each.steps
    growth = relative_growth(steps) * steps.frame["duration"].to_numpy()
    size = steps.total(steps.size) / np.diff(steps.offsets) * np.exp(growth / 2)
    steps = replace(steps, frame=steps.frame.assign(reference_size=size))
    submodel = replace(each, given_steps=steps).growth
    objective = submodel.objective()
    start = objective(starting_points(objective, submodel.groups)[-1])  # the model's own
    step_params = objective.design.step_params(maximise(objective, start).point.coefficients)
    named = to_published(each.model, objective.likelihood.named(step_params), size)
    return in_rows(objective.likelihood.parameters, named)


def step_by_step(specification: Specification, level: float, plots: Sequence[str]) -> pd.DataFrame:
    """Return a table of `plot, start, end, parameter, estimate, lower, upper`."""
    model, steps = specification.model, specification.steps
    spatial = spatial_terms(model)
    plain = spatial.without_map() if spatial.uses_map else model
    if plain is None or (drift := plain.drift) is None:
        raise FitError(f"{model!r} has no size asymmetry to follow. Fit Richards() or Asymmetry().")
    chosen = steps.frame["plot"].isin(plots).to_numpy()
    table = steps.frame.loc[chosen, ["plot", "start", "end"]].assign(
        parameter=drift.name, estimate=np.nan, lower=-np.inf, upper=np.inf
    )
    if (chosen := chosen & (steps.residuals >= _LEAST_PLANTS)).any():
        fixed = plain.without_time_course(steps)
        each = Specification(
            specification.census,
            _EachStep(plain, drift),
            fixed=fixed,
            given_steps=steps.select(chosen),
            replicate="plant",
        )
        _, (estimate,) = plan_and_estimate(each, near=_first_search(each))
        summary = Intervals(estimate, level).table()
        columns = ["estimate", "lower", "upper"]
        rows = summary.loc[summary["parameter"] == drift.name, columns].to_numpy(dtype=float)
        if not estimate.converged:
            rows = np.where([True, False, False], rows, [0, -np.inf, np.inf])
        table.loc[chosen[table.index], columns] = rows
    return table.reset_index(drop=True)
