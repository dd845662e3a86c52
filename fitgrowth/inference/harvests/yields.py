"""`fit_yield`: the size of a plant against density, from one harvest with no tags."""

import warnings
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census import harvest as harvests
from fitgrowth.census.covariates import ALL
from fitgrowth.census.harvest import Harvest
from fitgrowth.census.table.cells import label
from fitgrowth.display import Display, Shown
from fitgrowth.errors import FitError, FitgrowthWarning, check_level, counted, listing, unknown
from fitgrowth.inference.harvests import yield_tests, yield_warnings
from fitgrowth.inference.harvests.least_squares import all_errors, least_squares
from fitgrowth.inference.harvests.yield_curves import YieldCurves
from fitgrowth.inference.mle.intervals import SUMMARY
from fitgrowth.inference.mle.test_result import TestResult
from fitgrowth.inference.result import versions
from fitgrowth.models.yield_laws import USUAL, named_law
from fitgrowth.storage.output import check_writable


def fit_yield(
    density: Any = None,
    size: Any = None,
    *,
    law: str = USUAL,
    by: Any = None,
    data: Any = None,
    per: str | None = None,
    boxcox: float | str = 0.0,
    level: float = 0.95,
    sheet: Any = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> "YieldFit":
    """Fit a law of yield and density to one harvest, by least squares. It needs no starting values.

    Args:
        density: Each plot's plants for a unit of area. With `data`, their column, if its header
            does not determine it.
        size: Each plot's mean size or yield. With `data`, its column, or a list of columns.
        law: `"shinozaki-kira"`, `"bleasdale-nelder"`, `"farazdaghi-harris"` or `"holliday"`.
        by: Each plot's site or variety, which gets its own curve. With `data`, one column or
            several, or `"column"` for each of the columns of `size`.
        data: A path or a DataFrame, in any format that `read_census` takes.
        per: What `size` is of: one `"plant"`, or the unit of `"area"` that the density is for.
            Arrays are taken to be of a plant. A file is asked about, unless it is plain.
        boxcox: The exponent of the scale of the residuals, where 0 is the log; or `"free"`.
        level: The level of the intervals.
        sheet: As in `read_census`.
        encoding: As in `read_census`.
        separator: As in `read_census`.
        decimal: As in `read_census`.
    """
    if data is not None:
        opening = {"sheet": sheet, "encoding": encoding, "separator": separator}
        harvest = harvests.from_file(data, density, size, by, per, decimal=decimal, **opening)
    else:
        harvest = harvests.from_arrays(density, size, by, per)
    result = YieldFit(harvest, law, boxcox, level)
    for message in result.warnings:
        warnings.warn(message, FitgrowthWarning, stacklevel=2)
    return result


class YieldFit(Shown):
    """A law of yield and density. `fit_yield` makes one.

    Attributes:
        law: Its name.
        harvest: What was read. Its `table` has `group, density, size`, the size of one plant.
        rss: The residual sum of squares of log size. With another `boxcox` it is of that transform
            of size over its geometric mean.
        loglik: The maximum, as a density of the sizes.
        aic: Akaike's information criterion, which counts `sigma`.
    """

    def __init__(self, harvest: Harvest, law: str, boxcox: float | str, level: float) -> None:
        check_level(level)
        if boxcox != "free" and not (isinstance(boxcox, int | float) and abs(boxcox) <= 3):
            raise FitError(f"boxcox={boxcox!r} must be 'free', or a number from -3 to 3.")
        self._law, self._curves = (chosen := named_law(law)), YieldCurves(chosen, harvest.table)
        self.harvest, self.law, self.boxcox, self.level = harvest, chosen.name, boxcox, level
        self._check_densities()
        fixed = {} if boxcox == "free" else {"boxcox": float(boxcox)}
        self._intervals = least_squares(self._curves, fixed, level)
        self._estimate = self._intervals.estimate
        self.n_observations, self.n_parameters = (
            len(harvest.table),
            self._estimate.objective.design.size,
        )
        self.versions, self.loaded_from = versions(), None

    def _check_densities(self) -> None:
        needed, groups = len(self._law.parameters), self._curves.groups
        simpler = " or use law='shinozaki-kira', which takes two" * (needed > 2)
        for name, (density, _) in groups.items():
            if (tried := len(np.unique(density))) < needed:
                raise FitError(
                    f"{'There is' if name == ALL else f'Group {name!r} has'} only "
                    f"{counted(tried, 'density', 'densities')}, too few for the {needed} "
                    "parameters "
                    f"of {self.law}. Add densities{simpler}."
                )
        if (plots := len(self.harvest.table)) <= needed * len(groups) + (self.boxcox == "free"):
            raise FitError(
                f"With {counted(plots, 'plot')}, the curve of {self.law} passes through them all, "
                f"and its error cannot be estimated. Add densities or replicates{simpler}."
            )

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def rss(self) -> float:
        return float(np.sum(all_errors(self._estimate, self._estimate.best.coefficients) ** 2))

    @property
    def loglik(self) -> float:
        return self._estimate.best.loglik - float(np.log(self.harvest.table["size"]).sum())

    @property
    def aic(self) -> float:
        return 2 * (self.n_parameters - self.loglik)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._intervals.table()[SUMMARY]

    def summary(self) -> pd.DataFrame:
        """Return a table of `parameter, group, estimate, lower, upper, identified`, with profile
        intervals.
        """
        return self._table.copy()

    @cached_property
    def warnings(self) -> list[str]:
        """What must be kept in mind in reading the result."""
        exponent = self._values(next(iter(self._curves.groups)))[-1]
        notes = self.harvest.notes + yield_warnings.undetermined(
            self._estimate, self._law, self._table
        )
        notes += self._intervals.warnings
        return notes + yield_warnings.lack_of_fit(self._curves, self.rss, exponent)

    def _values(self, group: object) -> Floats:
        """Return a group's values of the law's parameters, and then boxcox."""
        names = list(self._curves.groups)
        if group is None and len(names) > 1:
            raise FitError(
                "Each group has its own curve. Choose one with group=: "
                f"{listing(map(repr, names))}."
            )
        if (name := names[0] if group is None else label(group)) not in names:
            raise FitError(unknown("group", name, names))
        return self._estimate.objective.design.step_params(self._estimate.best.coefficients)[
            names.index(name), :-1
        ]

    def params(self, group: object = None) -> dict[str, float]:
        """Return the estimates of the law's parameters for one group."""
        return dict(
            zip([p.name for p in self._law.parameters], self._values(group).tolist(), strict=False)
        )

    def predict(self, density: ArrayLike, group: object = None) -> Floats:
        """Return the median size of a plant at each density, or NaN where the law has none."""
        with np.errstate(all="ignore"):
            return np.exp(
                self._law.log_size(np.asarray(density, dtype=float), *self._values(group)[:-1])
            )

    def residuals(self) -> pd.DataFrame:
        """Return a table of `group, density, size, predicted, residual` for each plot.

        The last is in sds.
        """
        table, parts = self.harvest.table, []
        sd = np.sqrt(self.rss / yield_tests.residual_df(self._estimate)) or 1.0
        for name, rows in table.groupby("group"):
            errors = self._curves.errors(str(name), self._values(name))
            parts.append(
                rows.assign(predicted=self.predict(rows["density"], name), residual=errors / sd)
            )
        return pd.concat(parts).sort_index()

    def test(self, *, group: object = None, **values: float) -> TestResult:
        """Test a constant final yield against a peak, or given values. Or as in `test(theta=1)`.

        The values hold in every group at once, unless `group` names one.
        """
        if values:
            return yield_tests.of_values(self._estimate, values, group)
        if self._law.shape is None:
            raise FitError(
                f"Under {self.law} the final yield is always constant. To test that, fit "
                f"law={USUAL!r}."
            )
        return yield_tests.of_peak(self._estimate, self._law, group)

    def test_effect(self, *names: str) -> TestResult:
        """Test that the groups share the named parameters, or with none named, their whole curve.

        One whose unit depends on the shape is tested given that they share the shape.
        """
        return yield_tests.of_sharing(
            self._estimate, self._law, names or [p.name for p in self._law.parameters]
        )

    def optimum(self) -> pd.DataFrame:
        """Return a table of `group, density, lower, upper, yield, peak, verdict`: the density of
        the greatest yield.

        `density` is NaN where the fitted yield rises without end, and the interval is open where
        the data allow that. `peak` is true only if it ends below the highest density tried.
        """
        return self._optima.copy()

    @cached_property
    def _optima(self) -> pd.DataFrame:
        spare, rows = yield_tests.residual_df(self._estimate), []
        slack = self.rss * special.fdtri(1, spare, self.level) / spare
        for name, (tried, _) in self._curves.groups.items():
            values = self._values(name)
            at = self._law.optimum(values[:-1])
            lower, upper = self._curves.peaks(name, values, slack) if self._law.shape else (at, at)
            verdict = "The yield peaks within the densities that were tried."
            if self._law.shape is None:
                verdict = "Under this law the yield levels off, and has no peak."
            elif np.isnan(lower):
                verdict = "The yield rises with density, and has no peak."
            elif np.isnan(at):
                verdict = "The curve has no peak, but one cannot be ruled out."
            elif np.isinf(upper):
                verdict = "The curve peaks, but the yield may as well level off."
            elif upper > tried.max():
                verdict = "The peak may lie beyond the densities that were tried."
            elif lower < tried.min():
                verdict = "The yield peaks, perhaps below the densities that were tried."
            rows.append(
                (
                    name,
                    at,
                    lower,
                    upper,
                    at * self.predict(at, name),
                    bool(upper <= tried.max()),
                    verdict,
                )
            )
        return pd.DataFrame(
            rows, columns=["group", "density", "lower", "upper", "yield", "peak", "verdict"]
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, with the plots and the settings, for `load`."""
        from fitgrowth.storage import netcdf  # xarray is slow to import

        check_writable(path := Path(path).expanduser(), self.harvest.files)
        harvest = {name: value for name, value in vars(self.harvest).items() if name != "table"}
        about = {"kind": "yield", "harvest": harvest, "versions": self.versions}
        about["settings"] = {"law": self.law, "boxcox": self.boxcox, "level": self.level}
        netcdf.write(path, about, {"harvest": self.harvest.table, "summary": self._table})

    def _display(self) -> Display:
        head = (
            f"{self._law.equation}: residual sum of squares {self.rss:.5g}, {self.level:.0%} "
            "intervals"
        )
        return Display(head, self._table, self.warnings)
