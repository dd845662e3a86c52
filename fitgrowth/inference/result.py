"""What a fit and a posterior have in common."""

import platform
from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cache, cached_property
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fitgrowth import __version__
from fitgrowth.arguments import as_path, check_level
from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.cells import label
from fitgrowth.display import Shown
from fitgrowth.errors import FitError, FitgrowthWarning, unknown
from fitgrowth.inference import checks, fitted_values, residuals
from fitgrowth.inference.futures import predict
from fitgrowth.inference.futures.forecaster import Forecaster
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.forecast import Forecast
from fitgrowth.likelihood.observation_model import Check
from fitgrowth.likelihood.within_plot import of_plants
from fitgrowth.models.individual import INDIVIDUAL
from fitgrowth.models.noise import NOISE
from fitgrowth.models.spatial import CROWDING, spatial_terms
from fitgrowth.storage.output import check_writable

_LIBRARIES = ("jax", "diffrax", "numpy", "scipy", "pandas")
_version = cache(metadata.version)


def versions(more: tuple[str, ...] = ()) -> dict[str, str]:
    """Return the versions of Python, the package and the libraries that compute a result."""
    of_package = {"Python": platform.python_version(), "fitgrowth": __version__}
    return of_package | {name: _version(name) for name in _LIBRARIES + more}


class Result(Shown):
    """A model with the values that a census gives it.

    Attributes:
        census: The data.
        model: The growth model.
        level: The level of the intervals.
        varying: The parameters that have a random effect of plots.
        converged: Whether the search or the sampler can be trusted to have finished.
        warnings: What must be kept in mind in reading the result.
        n_observations: The number of residuals, or of sizes for a model of one census.
        plan: Every choice that was made for the user, with its reason.
        predicts_growth: False for a model of the sizes in one census.
        plantwise: Whether plants of one size and step may be expected to grow differently.
        loaded_from: The file that `load` read it from, or None.
        versions: Those of Python and the libraries that computed it.
    """

    replicate: str
    varying: list[str]
    converged: bool
    warnings: list[str]
    _has_maximum: ClassVar[bool] = False
    """Whether `_plausible` begins with an estimate."""

    def __init__(
        self, specification: Specification, level: float, libraries: tuple[str, ...] = ()
    ) -> None:
        self._specification, self.level = specification, level
        self.census, self.model = specification.census, specification.model
        self.plan, self.predicts_growth = specification.plan, specification.predicts_growth
        self.n_observations = int(specification.steps.residuals.sum())
        self.plantwise = (
            specification.follows
            or spatial_terms(self.model).uses_map
            or specification.likelihood.steps.kinds > 1
        )
        self._cache: dict[str, Any] = {}
        """What the terminal and the report both ask for."""
        self.loaded_from: Path | None = None
        self.versions = versions(libraries)

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def coefficients(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The options of `fit` or `sample` that it was made with."""

    @abstractmethod
    def _record(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return what this kind of result adds to a saved file's JSON, and to its groups."""

    @abstractmethod
    def _typical(self) -> list[Floats]:
        """Return each submodel's values over (set, step, parameter): the estimate, or a
        few draws.
        """

    @abstractmethod
    def _plausible(
        self, draws: int, rng: np.random.Generator, *, for_time_course: bool
    ) -> tuple[dict[str, Floats], list[str]]:
        """Return values that the data allow, over (draw, step), after any estimate; and any
        warnings. `for_time_course` says that the model's time course will be followed with them.
        """

    @property
    @abstractmethod
    def _estimates(self) -> list[Any]:
        """Each submodel's `Estimate`: at the maximum of its likelihood, or at a central draw."""

    @abstractmethod
    def _estimate(self, name: str) -> Any:
        """Return that of the submodel in which a parameter is free."""

    @abstractmethod
    def _growth_covariance(self, rows: Floats) -> Any:
        """Return the `ContrastVariance` of some combinations of the coefficients of growth."""

    @abstractmethod
    def _step_by_step(self, plots: Sequence[str]) -> pd.DataFrame: ...

    @property
    def steps(self) -> Steps:
        """The steps that growth was fitted to, as a model's `starts` receives them."""
        return self._specification.steps

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A table of `meaning, part, positive, per_step, free, held, depends_on`, by parameter.

        `part` is `"growth"`, `"noise"`, `"mortality"` or `"recruitment"`. `held` is the value of
        one that is not free, whether `fixed` gave it or it is not estimable.
        """
        specification = self._specification
        designs = [submodel.design for submodel in specification.submodels]
        held = {name: value for design in designs for name, value in design.held.items()}
        parts: dict[Any, str] = dict.fromkeys((*NOISE, *INDIVIDUAL), "noise")
        parts |= dict.fromkeys(self.model.parameters, "growth")
        rows = {
            p.name: {
                "meaning": p.meaning,
                "part": parts.get(p) or specification.part_of(p.name),
                "positive": p.positive,
                "per_step": p.per_step,
                "free": any(p.name in design.terms for design in designs),
                "held": held.get(p.name, np.nan),
                "depends_on": specification.cause(p.name),
            }
            for p in specification.parameters
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def median_size(self, name: str, group: object = ALL) -> float:
        """Return the median start size of the plants that have a group's value of a parameter."""
        for submodel in self._specification.submodels:
            steps, design = submodel.likelihood.steps, submodel.design
            if (term := design.terms.get(name)) is not None:
                k = term.groups[chosen := design.quantity(name, group).group]
                if term.regression and term.cells:
                    return float(np.median(steps.size[term.regression.cells == term.cells[chosen]]))
                alike = (term.index == term.index[k]) & np.isclose(term.weights, term.weights[k])
                return float(np.median(steps.size[alike.all(axis=1)[steps.step]]))
        return float(np.median(self.steps.size))

    def fitted_sizes(self, share: float = 1.0) -> pd.DataFrame:
        """Return a table of `plot, plant, start, end, size, observed, predicted, lower, upper` for
        all of `steps`.

        The band holds `level` of the plants, given the random effect of their interval. With
        `share`, the prediction is for that part of the step. A posterior uses the likeliest of a
        few draws.
        """
        if not 0 < share <= 1:
            raise FitError(f"share={share!r} must be above 0, and at most 1.")
        return fitted_values.sizes(self._specification, *self._central, share, self.level)

    def fitted_rates(self) -> pd.DataFrame:
        """Return a table of `plot, plant, start, end, size, G, D`, and `M` if deaths are fitted,
        for all of `steps`.

        They are what `hara_table` is expected to find for plants of that size.
        """
        return fitted_values.rates(self._specification, self._central[1], self._typical())

    def fitted_counts(self, plot: object, edges: ArrayLike) -> Floats:
        """Return the plants expected between sizes in a plot, for a model of one census."""
        return fitted_values.counts(self._specification, self._typical()[0], plot, edges)

    def predict(
        self,
        times: ArrayLike,
        *,
        start: Any = None,
        level: float | None = None,
        seed: int = 0,
        course: str = "auto",
        stand: Any = None,
        thinning: Any = None,
    ) -> pd.DataFrame:
        """Return a table of `plot, plant, time, size, lower, upper, survival` for each plant alive
        at `start`.

        `size` is the median of what would be measured if the plant lives, and `survival` the median
        chance that it does, times that of escaping any thinning. The interval holds the uncertainty
        of the parameters and of the stand's future growth, the plant's lasting difference from
        others, and its luck. Recruits compete, but have no rows.
        `attrs["assumptions"]` says what the forecast rests on, and `attrs["warnings"]` keeps the
        warnings.

        Args:
            times: Numbers, or dates if the census has dates.
            start: The time of the census to start from. By default each plot's last.
            level: The level of the intervals, if not the result's.
            seed: Makes the simulated futures behind them repeatable.
            course: The stand's growth after the last census, as in `project`.
            stand: A census to start from in place of the fitted one, as in `project`.
            thinning: A `Thinning`, or a list of them.
        """
        check_level(level := self.level if level is None else level)
        scenario = {"start": start, "stand": stand, "thinning": thinning}
        forecaster = Forecaster(
            self, course=course, sets=predict.SETS_OF_VALUES, seed=seed, **scenario
        )
        table = predict.predict(forecaster, times, level)
        for message in table.attrs["warnings"]:
            warn(message, FitgrowthWarning, stacklevel=2)
        return table

    def step_by_step(self, plot: Any = None) -> pd.DataFrame:
        """Return a table of `plot, start, end, parameter, estimate, lower, upper, fitted`: `a` in
        each step alone.

        Each step has a free pace, and its plants are known only by their size. The intervals are
        clustered by plant, and a step with fewer than five has none. `fitted` is this result's
        own value, averaged over the step's plants. `plot` chooses one plot, or a list of them.
        """
        every = list(self.steps.frame["plot"].unique())
        wanted = every if plot is None else list(map(label, np.ravel(np.array(plot, dtype=object))))
        for name in set(wanted) - set(every):
            raise FitError(unknown("fitted plot", name, every))
        return with_fitted_values(self, self._step_by_step(wanted))

    def residuals(self) -> pd.DataFrame:
        """Return a table of `plot, plant, start, end, size, observed, predicted, residual` for each
        increment.

        `size` is that at the start, and `predicted` the median end size given the random effect of
        its interval. Under the model each `residual` is standard normal.

        With `noise="full"` both are given the plant's earlier increments too. `vigour` is then the
        share by which it grows faster than others of its size, as known after that increment.
        """
        return self._residuals.drop(columns="step")

    def stem_map(self) -> pd.DataFrame:
        """Return a table of `plot, plant, start, end, size, x, y, crowding, residual` for all of
        `steps`.

        `crowding` is a spatial model's Z at the start of the step, and NaN under any other.
        """
        specification, steps = self._specification, self.steps
        if steps.place is None:
            raise FitError("The census has no map. Read it with position=, and fit again.")
        step_params, forecast = self._central
        near = specification.likelihood.surroundings(step_params).get(CROWDING, np.nan)
        x, y = steps.place.T
        return residuals.competitors(specification).assign(
            x=x, y=y, crowding=near, residual=forecast.residuals(steps.end)
        )

    def checks(self) -> pd.DataFrame:
        """Return a table of `check, finding, p_value, passed, consequence` for each assumption that
        can be tested.
        """
        table = pd.DataFrame(self._checks, columns=Check._fields).astype({"passed": bool})
        table = table.drop(columns="allowed_for_by")
        return table.assign(consequence=table["consequence"].mask(table["passed"], ""))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, with the census and the model's settings, for `load`."""
        from fitgrowth.inference.saved_specification import to_record  # xarray is slow to import
        from fitgrowth.storage import netcdf

        check_writable(path := as_path(path), self.census.files)
        (about, groups), (of_kind, own_groups) = to_record(self._specification), self._record()
        about |= of_kind | {
            "level": self.level,
            "warnings": self.warnings,
            "versions": self.versions,
        }
        groups["values"] = {
            f"part_{i}": ((f"step_{i}", f"parameter_{i}"), values[0])
            for i, values in enumerate(self._typical())
        }
        netcdf.write(path, about, groups | own_groups)

    def _with_fixed(self, table: pd.DataFrame, **others: Any) -> pd.DataFrame:
        """Return a summary with a row for each fixed parameter, in the order of the model."""
        held = [
            {"parameter": name, "group": ALL, **dict.fromkeys(table.columns[2:5], float(value))}
            | others
            for name, value in self._specification.fixed.items()
        ]
        order = [
            parameter.name
            for submodel in self._specification.submodels
            for parameter in submodel.design.parameters
        ]
        rows = pd.DataFrame([*table.to_dict("records"), *held], columns=table.columns)
        rank = {name: i for i, name in enumerate(dict.fromkeys(order))}
        return rows.sort_values(
            "parameter", key=lambda names: names.map(rank), kind="stable", ignore_index=True
        )

    def _shared_arguments(self) -> dict[str, Any]:
        names = "by", "formulas", "fixed", "noise"
        given = {name: copy(getattr(self._specification, name)) for name in names}
        return given | {"level": self.level}

    @cached_property
    def _central(self) -> tuple[Floats, Forecast]:
        """The estimate's values and forecast, or those of the likeliest of a few draws."""
        pairs = zip(self._typical()[0], self._forecasts, strict=True)
        return max(pairs, key=lambda pair: pair[1].loglik.sum())

    @cached_property
    def _forecasts(self) -> list[Forecast]:
        return residuals.forecasts(self._specification, list(self._typical()[0]))

    @cached_property
    def _residuals(self) -> pd.DataFrame:
        return residuals.residual_table(self._specification, self._forecasts)

    @cached_property
    def _checks(self) -> list[Check]:
        step_params = self._typical()[0][0]
        if not self._specification.predicts_growth:
            standing: Any = self._specification.likelihood
            made = standing.checks(step_params)
        else:
            made = checks.all_checks(
                self._specification, self._residuals, step_params, self.varying
            )
        return [checks.with_allowance(check, self.replicate) for check in made]


def with_fitted_values(result: Result, single_steps: pd.DataFrame) -> pd.DataFrame:
    """Return a table of some plots' single steps, with the result's own value in each."""
    likelihood = result._specification.likelihood
    steps = likelihood.steps
    step_params = np.median(result._typical()[0], axis=0)[steps.step]
    values = of_plants(likelihood.named(step_params), likelihood.within_plot, steps.design_rows)
    means = steps.total(values[single_steps["parameter"].iloc[0]]) / np.diff(steps.offsets)
    return single_steps.assign(fitted=means[steps.frame["plot"].isin(single_steps["plot"])])
