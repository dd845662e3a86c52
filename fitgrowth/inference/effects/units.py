"""The experimental units of a design, and the linear model that they allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census import covariates
from fitgrowth.census.census import Census
from fitgrowth.errors import FitError, counted, listing
from fitgrowth.inference.effects import linear_model
from fitgrowth.inference.effects.grid import ReferenceGrid, as_labels
from fitgrowth.inference.effects.linear_model import Layout, OwnVariances
from fitgrowth.inference.factorial import Factorial

UNREPLICATED = (
    "Each group is a single plot, so plants stand in for plots, and this compares just these "
    "plots: anything else that differs between them could be the cause."
)


@dataclass(frozen=True)
class Columns:
    """The columns of a census that lay out an experiment."""

    by: Sequence[str]
    block: Sequence[str] = ()
    whole_plot: Sequence[str] = ()

    def read(self, census: Census, rows: Ints) -> pd.DataFrame:
        """Return the labels that some rows of the census's table have in these columns."""
        names = list(dict.fromkeys([*self.by, *self.block, *self.whole_plot]))
        for name in names:
            if covariates.column_of(census, name) == "time":
                raise FitError(
                    f"{name!r} is the time, and no treatment: the same plants are seen at each. "
                    "Choose times with at=, or see them all with over_time()."
                )
        for name in set(self.by) & set(self.block):
            raise FitError(f"{name!r} cannot be both a treatment and a block. Give it once.")
        return as_labels(covariates.read(census, names, rows, np.zeros(len(rows))))

    def factorial(self, labels: pd.DataFrame) -> Factorial:
        factorial = Factorial.of(labels[list(self.by)])
        for name, (first, *others) in factorial.levels.items():
            if not others:
                raise FitError(
                    f"Every plant has the {name} {first!r}, so there is nothing to compare. Leave "
                    "that column out of by=."
                )
        return factorial


@dataclass(frozen=True, eq=False)
class Units:
    """Some plants, or groups of plants, each with its plot and its labels."""

    columns: Columns
    factorial: Factorial
    plot: Ints
    labels: pd.DataFrame

    def take(self, chosen: Ints) -> "Units":
        return replace(self, plot=self.plot[chosen], labels=self.labels.iloc[chosen])

    def _numbered(self, names: Sequence[str], *, plot: bool) -> Ints:
        keys = [self.plot * plot, *(self.labels[name].to_numpy() for name in names)]
        return pd.Series(self.plot).groupby(keys).ngroup().to_numpy()

    @cached_property
    def group(self) -> Ints:
        """The number of each one's plot, or of its subplot if the labels differ within plots."""
        return self._numbered(list(self.labels.columns), plot=True)

    def groups(self) -> "Units":
        """Return a unit for each `group`."""
        return self.take(np.unique(self.group, return_index=True)[1])

    @cached_property
    def differ_within_plots(self) -> bool:
        return self.group.max() + 1 > len(np.unique(self.plot))

    @cached_property
    def layout(self) -> Layout:
        by, block = list(self.columns.by), list(self.columns.block)
        return Layout(self.factorial, self.labels[by], self.labels[block])

    @cached_property
    def whole_plot(self) -> Ints:
        """The number of each one's whole plot, which unless the user names them is its plot."""
        if not self.columns.whole_plot:
            return self._numbered([], plot=True)
        numbers = self._numbered([*self.columns.block, *self.columns.whole_plot], plot=False)
        if self.differ_within_plots and pd.Series(self.plot).groupby(numbers).nunique().max() > 1:
            raise FitError(
                "With whole_plot= and a column that differs within plots, this is a split-split "
                "plot, which has three kinds of error. Leave that column out of by=."
            )
        return numbers

    @cached_property
    def _unreplicated_plots(self) -> bool:
        """Whether the treatments differ between whole plots that leave no residual df."""
        cells = pd.Series(self.layout.cell).groupby(self.whole_plot).agg(frozenset)
        return cells.nunique() > 1 and self.layout.strata_df(self.whole_plot)[0] < 1

    def analysed(self, values: Floats, unit: str) -> ReferenceGrid:
        """Return the grid of a value for each, with a random effect of any whole plots."""
        between, within = self.layout.strata_df(self.whole_plot)
        blocks = f", with additive blocks ({listing(self.columns.block)})"
        method = f"The values of {counted(len(values), unit)} were analysed by a linear model"
        method += blocks if self.columns.block else ""
        if between >= 1 and within >= 1:
            whole = "whole plot" if self.columns.whole_plot else "plot"
            grid = linear_model.split_plot(self.layout, values, self.whole_plot, (whole, unit))
            method += (
                f", as a split plot with a random effect of each {whole} (REML, with "
                "Kenward-Roger standard errors)"
            )
        else:
            grid = linear_model.ordinary(self.layout, values, unit)
        warnings = [UNREPLICATED] if self._unreplicated_plots else []
        return replace(grid, method=f"{method}.", warnings=warnings)

    def of_groups(
        self, values: Floats, are_subplots: bool, own: OwnVariances | None
    ) -> ReferenceGrid:
        """Return the grid of a value for each plot or subplot.

        Any variances of their `own`, from their plants, take the place of the spread between them.
        """
        if own is None:
            return self.analysed(values, "subplot" if are_subplots else "plot")
        method = (
            f"Its variances came from a jackknife over {counted(own.number, own.unit)}, with "
            "Welch's degrees of freedom."
        )
        warnings = [UNREPLICATED] if self._unreplicated_plots else []
        return replace(
            linear_model.welch(self.layout, values, own), method=method, warnings=warnings
        )
