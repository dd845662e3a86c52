"""The reference grid of a census: a value for each experimental unit, with no model of growth."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arguments import check_choice
from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.covariates import changing_plants
from fitgrowth.census.table.problems import grave
from fitgrowth.census.wording import per_time, size_name, time_label
from fitgrowth.errors import FitError, counted, listing
from fitgrowth.inference.effects.grid import ReferenceGrid
from fitgrowth.inference.effects.linear_model import UnitVariances
from fitgrowth.inference.effects.quantities import QUANTITIES, CensusQuantity, Histories
from fitgrowth.inference.effects.shared_times import PlotTimes
from fitgrowth.inference.effects.units import NO_REPLICATES, DesignColumns, Units
from fitgrowth.inference.factorial import Factorial

_MOST_LEFT_OUT = 500
"""A jackknife of more plants leaves them out in this many random groups."""


class Experiment:
    """A census with the columns of its design. What several quantities share is found once."""

    def __init__(self, census: Census, columns: DesignColumns) -> None:
        self.census, self.columns = census, columns
        self._times, self._histories = PlotTimes(census), Histories(census)

    @cached_property
    def _shared(self) -> list[pd.Series]:
        return self._times.shared()

    @cached_property
    def _changes(self) -> list[str]:
        """A warning of each column in which some plant's label changes."""
        changing = {name: changing_plants(self.census, name) for name in self.columns.names}
        return [
            f"{name} changes over time for {counted(count, 'plant')}. Each counts under its label "
            "at the time compared, or at the first of two. Correct the column if that is a slip."
            for name, count in changing.items()
            if count
        ]

    def grid(self, of: str, at: Any = None) -> ReferenceGrid:
        check_choice("quantity", of, QUANTITIES)
        times, warnings = self._given_times(of, at) if at is not None else self._usual_times(of)
        grid = self._at(of, times)
        when = "at {}" if len(times) == 1 else "from {} to {}"
        return replace(
            grid,
            when=when.format(*map(self._times.in_words, times)),
            warnings=[*grave(self.census.problems), *self._changes, *warnings, *grid.warnings],
            at=None if at is None else np.squeeze(self.census.as_times(at)).tolist(),
            course=lambda: self._course(of),
            time_label=time_label(self.census),
        )

    def _usual_times(self, of: str) -> tuple[list[pd.Series], list[str]]:
        """Return the last census that all plots share, and if it takes two the first before it."""
        count, ends = QUANTITIES[of].times, self._times.own_ends()
        if len(self._shared) >= count:
            times = [self._shared[0], self._shared[-1]][-count:]
            if not (later := int((ends[1] > times[-1]).sum())):
                return times, []
            return times, [
                f"{self._times.in_words(times[-1]).capitalize()} is the last census that all plots "
                f"share, and {counted(later, 'plot')} went on after it. effects(at=) compares "
                "just the plots that reached a later time."
            ]
        if count == 2 and (ends[0] == ends[1]).all():
            raise FitError(f"{of} takes two censuses, and each plot has one. Use of='size'.")
        if of in ("growth", "relative_growth"):  # which are rates, whatever the times
            return ends, [
                "The plots share no two censuses, so each is taken from its own first to its last. "
                "A difference in growth may then be one of age or season."
            ]
        raise FitError(
            f"The plots share no {'census' if count == 1 else 'two censuses'}, so {of} cannot be "
            "compared in all of them. Give at=, which takes just the plots that were measured then."
        )

    def _given_times(self, of: str, at: Any) -> tuple[list[pd.Series], list[str]]:
        given = np.ravel(self.census.as_times(at))
        if len(given) != QUANTITIES[of].times or not np.isfinite(given).all():
            wanted = "one time" if QUANTITIES[of].times == 1 else "two times, as in at=(0, 40)"
            raise FitError(f"at={at!r} does not suit {of}, which takes {wanted}.")
        if (np.diff(given) <= 0).any():
            raise FitError(f"at={at!r} must have the earlier of two different times first.")
        table = pd.DataFrame({i: self._times.at(time) for i, time in enumerate(given)})
        lacking = table.isna().any(axis=1)
        times = [column.mask(lacking) for _, column in table.items()]
        if not lacking.any():
            return times, []
        plots = listing(map(repr, table.index[lacking]), 5)
        share = f"{lacking.sum():,} of the {len(lacking):,} plots"
        return times, [f"This leaves out {share}, as not measured then: {plots}."]

    def _course(self, of: str) -> dict[float, ReferenceGrid]:
        every = {time: self._times.at(time) for time in self._times.of_the_longest()}
        first, grids = next(iter(every.values())), {}
        if QUANTITIES[of].times == 1:
            wanted = {time: [times] for time, times in every.items()}
        elif of == "survival":
            wanted = {time: [first, times] for time, times in list(every.items())[1:]}
        else:
            wanted = {(a + b) / 2: [every[a], every[b]] for a, b in pairwise(every)}
        for time, times in wanted.items():
            with suppress(FitError):  # as at planting, when the plants may all be of one size
                grids[time] = self._at(of, times)
        if not grids:
            raise FitError(f"The censuses are too few to follow {of}. Use means().")
        return grids

    @cached_property
    def _at_first(self) -> pd.DataFrame:
        """The labels of the plants at each plot's first census, by plot."""
        table = self.census.table.reset_index(drop=True).query("status == 'alive'")
        first = table[table["time"] == table.groupby("plot")["time"].transform("min")]
        first = first[self.columns.labelled(self.census, first.index.to_numpy())]
        return self.columns.read(self.census, first.index.to_numpy()).set_axis(first["plot"])

    @cached_property
    def representative_times(self) -> list[float] | None:
        """The first census, and the last that half of each treatment's plots reached.

        It is None if that is the last which all plots share, or if they share none.
        """
        cell = Factorial.of(self._at_first[list(self.columns.by)]).cell_of(self._at_first)
        cells = pd.DataFrame({"cell": cell, "plot": self._at_first.index}).drop_duplicates()
        needed = cells.groupby("cell").size().map(lambda n: max((n + 1) // 2, min(n, 2)))
        for time in self._times.of_the_longest()[::-1] if self._shared else ():
            times = self._times.at(time)
            if times.notna().all():
                return None
            if (cells["plot"].map(times).notna().groupby(cells["cell"]).sum() >= needed).all():
                return [self._shared[0].iloc[0], time] if time > self._shared[-1].max() else None
        return None

    def _at(self, of: str, times: Sequence[pd.Series]) -> ReferenceGrid:
        quantity = QUANTITIES[of]
        table, warnings = quantity.plants(self._histories, *times)
        labelled = self.columns.labelled(self.census, table["row"].to_numpy())
        if not labelled.all():
            lacking = counted(int(np.sum(~labelled)), "plant")
            warnings.append(
                f"This leaves out {lacking} with an empty {listing(self.columns.names)}."
            )
        if (table := table[labelled]).empty:
            when = " and ".join(map(self._times.in_words, times))
            raise FitError(f"No plant has a size above 0 at {when}. Give other times with at=.")
        table = table.sort_values(quantity.columns[0], kind="stable")
        labels = self.columns.read(self.census, table["row"].to_numpy())
        plots = self.census.plots.index
        # A treatment in which all plants have died is still named.
        factorial = self.columns.factorial(pd.concat([self._at_first, labels]))
        plants = Units(self.columns, factorial, plots.get_indexer(pd.Index(table["plot"])), labels)
        data = table[list(quantity.columns)].to_numpy(dtype=float).T
        area, unit = self.census.plots["area"].to_numpy(dtype=float), ""
        if quantity.is_total and np.isfinite(area[plants.plot]).all():
            data, unit = data / area[plants.plot], " per unit area"
        grid, used = _grid_of_plants(of, quantity, plants, data)
        measured = plots.intersection(pd.concat(times, axis=1).dropna().index)
        if len(lost := measured.difference(plots[used], sort=False)):
            why = ", or did not grow" if of == "growth_dominance" else ""
            plots_lost = listing(map(repr, lost), 5)
            warnings.append(
                f"This leaves out the plots whose plants died or are too few{why}: {plots_lost}."
            )
        is_shared = quantity.is_total and plants.differ_within_plots
        if is_shared and pd.crosstab(plants.plot, plants.layout.cell).nunique(axis=1).max() > 1:
            warnings.append(
                "The treatments have different numbers of plants in a plot, and their totals show "
                "that too. A plot with none of a treatment gives it no total, rather than 0."
            )
        words = quantity.words.format(size=size_name(self.census), per_time=per_time(self.census))
        return replace(grid, quantity=words + unit, warnings=[*warnings, *grid.warnings])


def _grid_of_plants(
    of: str, quantity: CensusQuantity, plants: Units, data: Floats
) -> tuple[ReferenceGrid, Any]:
    """Return the grid, and the plots that take part. `data` is over (column, plant)."""
    is_mean = quantity.of_plants is None
    if is_mean and (plants.differ_within_plots or not plants.groups().has_replicates()):
        if plants.layout.residual_df < 1:
            raise FitError(NO_REPLICATES)
        return plants.analysed(data[0], "plant"), np.unique(plants.plot)
    members = [
        data[:, rows] for rows in pd.Series(plants.group).groupby(plants.group).indices.values()
    ]
    values = np.array([quantity.value(*part) for part in members])
    if not len(known := np.flatnonzero(np.isfinite(values))):
        raise FitError(
            f"No plot has enough plants that differ for {of}. If each plot is a single plant, read "
            "the census with plot=False."
        )

    own = None
    if not plants.groups().take(known).has_replicates():
        variance, df = np.transpose([_jackknife(quantity, members[i]) for i in known])
        sound = np.isfinite(variance) & (df >= 1)
        if not len(known := known[sound]):
            raise FitError(
                f"Without replicate plots, the error of {of} comes from each treatment's plants, "
                "and they are too few. Name fewer columns in by= and block=."
            )
        own = UnitVariances(
            variance[sound], df[sound], "plant", sum(members[i].shape[1] for i in known)
        )
    groups = plants.groups().take(known)
    return groups.of_groups(values[known], plants.name_of_groups, own), groups.plot


def _jackknife(quantity: CensusQuantity, data: Floats) -> tuple[float, float]:
    """Return the jackknife's variance of a quantity of some plants, and its df."""
    if (parts := min(data.shape[1], _MOST_LEFT_OUT)) < 2:
        return np.nan, 0
    part = np.random.default_rng(0).permutation(data.shape[1]) % parts
    values = np.array([quantity.value(*data[:, part != i]) for i in range(parts)])
    if quantity.is_total:  # a total of fewer plants must stand for them all
        values *= parts / (parts - 1)
    return (parts - 1) * float(values.var()), parts - 1
