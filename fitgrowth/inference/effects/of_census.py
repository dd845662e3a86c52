"""The reference grid of a census: a value for each experimental unit, with no model of growth."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.table.problems import grave
from fitgrowth.census.wording import per_time, size_name, time_label
from fitgrowth.errors import FitError, check_choice, counted, listing
from fitgrowth.inference.effects.grid import ReferenceGrid
from fitgrowth.inference.effects.linear_model import OwnVariances
from fitgrowth.inference.effects.quantities import QUANTITIES, Histories, Quantity
from fitgrowth.inference.effects.shared_times import PlotTimes
from fitgrowth.inference.effects.units import Columns, Units
from fitgrowth.inference.factorial import Factorial

_MOST_LEFT_OUT = 500
"""A jackknife of more plants leaves them out in this many random groups."""


class Experiment:
    """A census with the columns of its design. What several quantities share is found once."""

    def __init__(self, census: Census, columns: Columns) -> None:
        self.census, self.columns = census, columns
        self._times, self._histories = PlotTimes(census), Histories(census)

    @cached_property
    def _shared(self) -> list[pd.Series]:
        return self._times.shared()

    def grid(self, of: str, at: Any = None) -> ReferenceGrid:
        check_choice("of", of, QUANTITIES)
        times, warnings = self._given_times(of, at) if at is not None else self._usual_times(of)
        grid = self._at(of, times)
        when = "at {}" if len(times) == 1 else "from {} to {}"
        return replace(
            grid,
            when=when.format(*map(self._times.in_words, times)),
            warnings=[*grave(self.census.problems), *warnings, *grid.warnings],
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
        return times, [f"Plot {plots} was not measured then, and is left out."]

    def _course(self, of: str) -> dict[float, ReferenceGrid]:
        shared, grids = self._shared, {}
        if QUANTITIES[of].times == 1:
            wanted = {times.median(): [times] for times in shared}
        elif of == "survival":
            wanted = {times.median(): [shared[0], times] for times in shared[1:]}
        else:
            wanted = {(a.median() + b.median()) / 2: [a, b] for a, b in pairwise(shared)}
        for time, times in wanted.items():
            with suppress(FitError):  # as at planting, when the plants may all be of one size
                grids[time] = self._at(of, times)
        if not grids:
            raise FitError(f"The plots share too few censuses to follow {of}. Use means().")
        return grids

    @cached_property
    def _factorial(self) -> Factorial:
        """That of all the plants, so that a treatment in which all have died is still named."""
        table = self.census.table
        first = table.reset_index(drop=True).query("status == 'alive'").sort_values("time")
        rows = first.drop_duplicates(["plot", "plant"]).index.to_numpy()
        return self.columns.factorial(self.columns.read(self.census, rows))

    def _at(self, of: str, times: Sequence[pd.Series]) -> ReferenceGrid:
        quantity = QUANTITIES[of]
        table, warnings = quantity.plants(self._histories, *times)
        if table.empty:
            raise FitError(f"No plant gives {of} at those times. Give others with at=.")
        table = table.sort_values(quantity.columns[0], kind="stable")
        labels = self.columns.read(self.census, table["row"].to_numpy())
        plots = self.census.plots.index
        factorial = Factorial.of(pd.concat([self._factorial.cells, labels[list(self.columns.by)]]))
        plants = Units(self.columns, factorial, plots.get_indexer(pd.Index(table["plot"])), labels)
        data = table[list(quantity.columns)].to_numpy(dtype=float).T
        area, unit = self.census.plots["area"].to_numpy(dtype=float), ""
        if of == "total" and np.isfinite(area[plants.plot]).all():
            data, unit = data / area[plants.plot], " per unit area"
        grid, used = _analysed(of, quantity, plants, data)
        measured = plots.intersection(times[0].dropna().index)
        if len(lost := measured.difference(plots[used], sort=False)):
            why = " or did not grow" if of == "growth_dominance" else ""
            warnings.append(
                f"Plot {listing(map(repr, lost), 5)} is left out, as its plants are too few{why}."
            )
        words = quantity.words.format(size=size_name(self.census), per_time=per_time(self.census))
        return replace(grid, quantity=words + unit, warnings=[*warnings, *grid.warnings])


def _analysed(
    of: str, quantity: Quantity, plants: Units, data: Floats
) -> tuple[ReferenceGrid, Any]:
    """Return the grid, and the plots that take part. `data` is over (column, plant)."""
    is_mean = quantity.of_plants is None
    if is_mean and (plants.differ_within_plots or plants.groups().layout.residual_df < 1):
        if plants.layout.residual_df < 1:
            raise FitError(
                "No treatment has a replicate, so nothing can be tested. Name fewer columns in by= "
                "and block=."
            )
        return plants.analysed(data[0], "plant"), np.unique(plants.plot)
    measure: Any = quantity.of_plants or np.mean
    members = [
        data[:, rows] for rows in pd.Series(plants.group).groupby(plants.group).indices.values()
    ]
    values = np.array([measure(*part) for part in members])
    if not len(known := np.flatnonzero(np.isfinite(values))):
        raise FitError(
            f"No plot has enough plants that differ for {of}. If each plot is a single plant, read "
            "the census with plot=False."
        )

    own = None
    if plants.groups().take(known).layout.residual_df < 1:
        variance, df = np.transpose([_jackknife(measure, members[i]) for i in known])
        sound = np.isfinite(variance) & (df >= 1)
        if not len(known := known[sound]):
            raise FitError(
                f"Without replicate plots, the error of {of} comes from each treatment's plants, "
                "and they are too few. Name fewer columns in by= and block=."
            )
        own = OwnVariances(
            variance[sound], df[sound], "plant", sum(members[i].shape[1] for i in known)
        )
    groups = plants.groups().take(known)
    return groups.of_groups(values[known], plants.differ_within_plots, own), groups.plot


def _jackknife(measure: Callable[..., float], data: Floats) -> tuple[float, float]:
    """Return the jackknife's variance of a measure of some plants, and its df."""
    parts = min(data.shape[1], _MOST_LEFT_OUT)
    part = np.random.default_rng(0).permutation(data.shape[1]) % parts
    values = np.array([measure(*data[:, part != i]) for i in range(parts)])
    if measure is np.sum:  # a total of fewer plants must stand for them all
        values *= parts / (parts - 1)
    return (parts - 1) * float(values.var()), parts - 1
