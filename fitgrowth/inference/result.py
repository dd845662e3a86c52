"""What a fit and a posterior have in common."""

import platform
from abc import abstractmethod
from functools import cache, cached_property
from importlib import metadata
from os import PathLike

import pandas as pd

from fitgrowth import __version__
from fitgrowth.census.steps import Floats
from fitgrowth.display import Shown
from fitgrowth.inference import checks, residuals
from fitgrowth.inference.question import Question
from fitgrowth.inference.standing import StandingQuestion
from fitgrowth.likelihood.part import Check

_LIBRARIES = ("jax", "diffrax", "numpy", "scipy", "pandas")
_version = cache(metadata.version)


class Result(Shown):
    """A model with the values that a census gives it.

    Attributes:
        census: The data.
        model: The growth model.
        level: The level of the intervals.
        varying: The parameters that have a random effect of plots.
        converged: Whether the search or the sampler can be trusted to have finished.
        warnings: What must be kept in mind in reading the result.
        versions: Those of Python and the libraries that computed it.
    """

    varying: list[str]
    converged: bool
    warnings: list[str]

    def __init__(self, question: Question, level: float, libraries: tuple[str, ...] = ()) -> None:
        self._question, self.level = question, level
        self.census, self.model = question.census, question.model
        self._loaded_from: tuple[str, ...] = ()
        self.versions = {"Python": platform.python_version(), "fitgrowth": __version__} | {
            name: _version(name) for name in _LIBRARIES + libraries
        }

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def coefficients(self) -> pd.DataFrame: ...

    @abstractmethod
    def _typical(self) -> list[Floats]:
        """For each part, values over (set, step, parameter): the estimate, or a few draws."""

    def residuals(self) -> pd.DataFrame:
        """`plot, plant, start, end, size, observed, predicted, residual` for each increment.

        `size` is that at the start, and `predicted` the median end size given the step's own good
        or bad year. Under the model each `residual` is standard normal.
        """
        return self._residuals[residuals.COLUMNS]

    def checks(self) -> pd.DataFrame:
        """`check, finding, p_value, passed, consequence` for each assumption that can be tested."""
        table = pd.DataFrame(self._checks, columns=Check._fields).astype({"passed": bool})
        return table.assign(consequence=table["consequence"].mask(table["passed"], ""))

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, with the census and the model's settings, for `load`."""
        from fitgrowth.views.saved.save import save

        save(self, path)

    @cached_property
    def _residuals(self) -> pd.DataFrame:
        return residuals.residual_table(self._question, list(self._typical()[0]))

    @cached_property
    def _checks(self) -> list[Check]:
        local = self._typical()[0][0]
        if isinstance(self._question, StandingQuestion):
            found = self._question.likelihood.checks(local)
        else:
            found = checks.residual_checks(self._residuals)
            found += checks.replicate_check(self._question, local, self.varying)
        return [self._with_allowance(check) for check in found]

    @abstractmethod
    def _with_allowance(self, check: Check) -> Check:
        """The check, with whether this result's intervals allow for its failure."""
