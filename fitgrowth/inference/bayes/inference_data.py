"""The groups of `post.idata`. The large ones are computed only when their values are read."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special
from xarray.core import indexing

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError
from fitgrowth.inference.bayes import arviz_versions
from fitgrowth.inference.bayes.draws import UNADJUSTED, Draws
from fitgrowth.inference.bayes.priors import prior_potentials
from fitgrowth.inference.specification import Specification

_PRIOR_DRAWS, _SPARE = 500, 8
_MOST_VALUES = 250_000_000


class _OnDemand(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[[], Floats]) -> None:
        self.shape, self.dtype = shape, np.dtype(float)  # type: ignore[misc]
        self._values = cache(lambda: compute().reshape(shape))

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda at: self._values()[at]
        )

    def __reduce__(self) -> Any:
        return indexing.NumpyIndexingAdapter, (self._values(),)

    def __deepcopy__(self, memo: Any) -> "_OnDemand":
        return self


def _on_demand(coords: dict[str, Any], compute: Callable[[], Floats]) -> xr.DataArray:
    data = indexing.LazilyIndexedArray(_OnDemand(tuple(map(len, coords.values())), compute))
    return xr.DataArray(xr.Variable(list(coords), data), coords=coords)


def usual_unit(specification: Specification) -> str:
    """Return what LOO leaves out at a time.

    With shared noise a step's residuals are not independent, so the step is the unit.
    With noise that follows plants, a plant's are not either.
    """
    if specification.follows:
        return "plant"
    return "step" if specification.growth.objective().shared else "increment"


def inference_data(specification: Specification, draws: Draws, model: Any, seed: int) -> Any:
    steps = specification.steps
    table = specification.census.table.iloc[steps.row[steps.measured]]
    units = {"step": steps.names, "increment": np.arange(len(table))}
    units["plant"] = np.unique(steps.plant[steps.measured])
    increments, unit = {"increment": units["increment"]}, usual_unit(specification)
    axes = {dim: draws.variables[dim].to_numpy() for dim in ("chain", "draw")}
    known = {
        name: table[name].to_numpy(dtype=None if name in ("time", "size") else str)
        for name in ("plot", "plant", "time", "size")
    }
    known["start_size"] = known.pop("size")

    def replicates() -> Floats:
        # LOO-PIT weighs these by the log-likelihood, so both are of the draws as sampled.
        return predictive(specification, draws.sampled.step_params(specification)[0], seed)

    groups = {
        "posterior": draws.variables,
        "sample_stats": draws.statistics,
        "observed_data": xr.Dataset({"size": ("increment", steps.end[steps.measured])}, increments),
        "constant_data": xr.Dataset({k: ("increment", v) for k, v in known.items()}, increments),
        "posterior_predictive": xr.Dataset({"size": _on_demand(axes | increments, replicates)}),
        "log_likelihood": xr.Dataset(
            {
                "size": _on_demand(
                    axes | {unit: units[unit]}, partial(pointwise, specification, draws, unit)
                )
            }
        ),
    }
    if draws.unadjusted:
        groups[f"{UNADJUSTED}posterior"] = draws.unadjusted.variables
    if model is not None:
        groups |= _prior_groups(specification, draws, model, seed, increments)
    return arviz_versions.container(groups)


def _prior_groups(
    specification: Specification, draws: Draws, model: Any, seed: int, increments: dict[str, Any]
) -> dict[str, xr.Dataset]:
    names = list(map(str, draws.variables.data_vars))

    @cache
    def drawn() -> list[Floats]:
        import pymc as pm

        wanted = [model[name] for name in names] + [model["growth"].owner.inputs[0]]
        cuts = prior_potentials(model)
        number = _PRIOR_DRAWS * (_SPARE if cuts else 1)
        with np.errstate(all="ignore"):
            values = pm.draw(wanted + cuts, number, random_seed=seed, mode="FAST_COMPILE")
        if not cuts:
            return values
        # PyMC draws without its potentials, so the draws are resampled by their weight.
        weights = special.softmax(np.sum(values[len(wanted) :], axis=0))
        chosen = np.random.default_rng(seed).choice(number, _PRIOR_DRAWS, p=weights)
        return [each[chosen] for each in values[: len(wanted)]]

    axes = {"chain": [0], "draw": np.arange(_PRIOR_DRAWS)}
    prior = {
        name: _on_demand(
            axes
            | {str(dim): draws.variables[dim].to_numpy() for dim in draws.variables[name].dims[2:]},
            partial(lambda at: drawn()[at], i),
        )
        for i, name in enumerate(names)
    }
    sizes = _on_demand(axes | increments, lambda: predictive(specification, drawn()[-1], seed))
    return {"prior": xr.Dataset(prior), "prior_predictive": xr.Dataset({"size": sizes})}


def _check_size(draws: int, units: int) -> None:
    if draws * units > _MOST_VALUES:
        raise FitError(
            f"{draws:,} draws of {units:,} increments would take {draws * units * 8e-9:.0f} GB. "
            "Sample with fewer draws=, or fit a part of the census."
        )


def predictive(specification: Specification, step_param_sets: Floats, seed: int) -> Floats:
    """Draw new end sizes for each draw, with new random effects of the intervals.

    NaN where a solve fails.
    """
    measured, rng = specification.steps.measured, np.random.default_rng([seed, 1])
    _check_size(len(step_param_sets), int(measured.sum()))
    sizes = np.empty((len(step_param_sets), measured.sum()))
    for row, step_params in zip(sizes, step_param_sets, strict=True):
        row[:] = specification.likelihood.replicate(step_params, rng)
    return sizes


def pointwise(specification: Specification, draws: Draws, unit: str) -> Floats:
    """Return each draw's log density of each step, plant or increment, given the other data.

    It is at the draws from before any widening, as LOO's importance weights hold only for those.
    """
    steps = specification.steps
    likelihood: Any = specification.likelihood
    shared, step_param_sets = (
        specification.growth.objective().shared,
        draws.sampled.step_params(specification)[0],
    )
    if unit == "step":
        rows = [likelihood.scores(step_params).loglik for step_params in step_param_sets]
        return np.reshape(rows, (*draws.log_prior.shape, -1))
    _check_size(len(step_param_sets), int(steps.measured.sum()))
    if not specification.predicts_growth:
        return np.reshape(
            [likelihood.shares(step_params)[0] for step_params in step_param_sets],
            (*draws.log_prior.shape, -1),
        )
    densities = np.empty((len(step_param_sets), steps.measured.sum()))
    for row, step_params in zip(densities, step_param_sets, strict=True):
        forecast = likelihood.forecast(step_params)
        density = forecast.log_density(steps.end)
        if shared:
            # Without a plant, its step's effect is less well known: its leverage says how much.
            moved = likelihood.given(step_params, forecast.effect + 1e-3)
            residual = forecast.residuals(steps.end)
            squares = ((moved.residuals(steps.end) - residual) / 1e-3) ** 2
            leverage = (
                squares
                / (steps.total(squares) + likelihood.shared_sd(step_params) ** -2)[steps.step]
            )
            density += (np.log1p(-leverage) - residual**2 * leverage / (1 - leverage)) / 2
        row[:] = density[steps.measured]
    if unit == "plant":
        order = np.argsort(plant := steps.plant[steps.measured], kind="stable")
        first = np.unique(plant[order], return_index=True)[1]
        densities = np.add.reduceat(densities[:, order], first, axis=1)
    return densities.reshape(*draws.log_prior.shape, -1)
