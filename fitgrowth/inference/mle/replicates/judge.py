"""Which replicates each estimate of a fit is judged against."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.mle.lr_distribution import References
from fitgrowth.inference.mle.replicates.curvature import Curvature
from fitgrowth.inference.mle.replicates.edge import Buffered, buffered
from fitgrowth.inference.mle.replicates.matrices import at_least, mean_ratio, roots
from fitgrowth.inference.mle.replicates.periods import Periods
from fitgrowth.inference.mle.replicates.plants import Plants
from fitgrowth.inference.mle.replicates.plots import Plots
from fitgrowth.inference.mle.replicates.spread import Spread, normal_theory, pooled_df
from fitgrowth.likelihood.objective import Objective, Point

_LEAST_DF = 0.5


class Replicates:
    """With `unit="plot"`, plants still judge what no spare plot can, such as one step's pace.

    What describes steps is also judged against those, and the wider interval holds.
    """

    def __init__(
        self, objective: Objective, best: Point, references: References, unit: str
    ) -> None:
        self.best, self.unit = best, unit
        self._objective, self.references = objective, references
        self._effects = objective.design.effects

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(
            self._objective, self.best.coefficients, "block" if self.unit == "block" else "plant"
        )

    @cached_property
    def _plants(self) -> Plants:
        return Plants(self._curvature, self.references.of_steps)

    @cached_property
    def _plots(self) -> Plots:
        likelihood = self._objective.likelihood
        sds = np.array([self._effects.sds.get(name, 0.0) for name in self._curvature.names])
        observations = likelihood.steps.by_plot(likelihood.counts.astype(float))
        return Plots(self._curvature, sds, self._effects.size, observations)

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self._curvature)

    @cached_property
    def _buffered(self) -> Buffered | None:
        return buffered(self._objective, self.best)

    def spread(self, rows: Floats, names: Sequence[str]) -> Spread | None:
        """Of `rows @ coefficients`, about these parameters. None leaves it to the likelihood."""
        # The replicates of an sd are the random effects themselves.
        if self.unit == "increment" or any(map(self._objective.is_even, names)):
            return None
        design = self._objective.design
        if any(design.terms[name].departures for name in names):
            names = design.touched(rows)
        found = self._of_unit(rows, names)
        if design.is_of_steps(rows) and (of_steps := self._periods.spread(rows)):
            found = max(found, of_steps, key=lambda each: each.design_effect * each.cut(0.95))
        return self._buffered.applied(found, rows) if self._buffered else found

    def _of_unit(self, rows: Floats, names: Sequence[str]) -> Spread:
        if self.unit != "plot":
            return self._plants.spread(rows)
        common = rows @ self._curvature.follow
        # A regression would weigh plots by their counts, which biases it where those are the data.
        regressed = not self._objective.likelihood.counts_are_data
        if regressed and len(names) == 1 and names[0] in self._curvature.names:
            return self._plots.of_parameter(common, names[0]) or self._plants.spread(rows)
        if common[:, : self._effects.size].any() or not common.any():  # of one plot alone
            return self._plants.spread(rows)
        between, df = self._plots.sandwich(common)
        return self._plants.spread(rows) if df < _LEAST_DF else self._of_both(rows, between, df)

    def _of_both(self, rows: Floats, between: Floats, df: float) -> Spread:
        """Plots for the common coefficients, and plants for what belongs to single steps."""
        common = rows @ self._curvature.follow
        own, own_model, own_df = self._plants.of_own(rows)
        model = common @ self._curvature.covariance @ common.T + own_model
        df = pooled_df(
            [(mean_ratio(between, model), max(df, 1.0)), (mean_ratio(own, model), own_df)]
        )
        resampler = partial(normal_theory, df, len(rows))
        number = len(self._curvature.score)
        return Spread("plot", number, df, between + own, model, 0 * rows[:, 0], False, resampler)

    def of_many(self, places: Ints) -> tuple[Any, Any, Floats, Floats]:
        """For coefficients of single steps, all at once: units, their numbers, variances and df.

        It is `spread` for each, but those that follow the common coefficients in nearly the same
        direction share one pass over the replicates.
        """
        curvature, plants = self._curvature, self._plants
        follow = curvature.follow[places]
        model, jackknife, rest = (
            np.vecdot(follow @ matrix, follow)
            for matrix in (curvature.covariance, plants.sums[0], plants.rest)
        )
        cross, df = 2 * np.vecdot(plants.sums[1][places], follow), np.ones(len(places))
        by_plots, own_model = (
            np.zeros(len(places), dtype=bool),
            curvature.own_covariance.diagonal()[places],
        )
        directions = follow @ roots(curvature.covariance)[0] / np.sqrt(model + 1e-300)[:, None]
        kinds = np.unique(np.c_[directions.round(1), model > 0], axis=0, return_inverse=True)[1]
        for alike in pd.Series(kinds).groupby(kinds).indices.values():
            common, scale = follow[alike[:1]], model[alike[0]]
            if not scale:
                continue
            if self.unit == "plot" and not common[:, : self._effects.size].any():
                between, spare = self._plots.sandwich(common)
                by_plots[alike] = spare >= _LEAST_DF
            if by_plots[alike[0]]:
                jackknife[alike], df[alike] = between.item() * model[alike] / scale, max(spare, 1.0)
            else:
                df[alike] = plants.df(common, np.array([[scale + own_model[alike[0]]]]))
        parts = [(plants.own.diagonal()[places], curvature.own_df[places]), (jackknife, df)]
        parts.append((rest * ~by_plots, np.full(len(places), plants.steps_df)))
        total = sum(variance for variance, _ in parts) + 1e-300
        pooled = 1 / np.maximum(sum((variance / total) ** 2 / df for variance, df in parts), 1e-9)
        number = np.where(by_plots, len(curvature.score), plants.number)
        return np.where(by_plots, "plot", curvature.unit), number, total + cross * ~by_plots, pooled

    def for_draws(self, level: float) -> Floats:
        """A covariance of all the coefficients, whose normal intervals are about those reported."""
        design = self._objective.design
        covariance = self.references.covariance.times(np.eye(design.size))
        if self.unit == "increment" or len(design.even) == len(design.terms):
            return covariance
        judged = np.setdiff1d(range(design.size), list(design.even))
        rows, block = np.eye(design.size)[judged], np.ix_(judged, judged)
        found = [self._plants.spread(rows)]
        if self.unit == "plot" and not self._effects.size and self._curvature.names:
            between, df = self._plots.sandwich(np.eye(len(self._curvature.common)))
            follow = self._curvature.follow[judged]
            if df >= _LEAST_DF:
                both = self._of_both(rows, follow @ between @ follow.T, df)
                found.append(both._replace(df=max(df, 1.0)))
        if design.is_of_steps(rows) and (of_steps := self._periods.spread(rows)):
            found.append(of_steps)
        for spread in found:
            stretch = spread.cut(level) / special.chdtri(1, 1 - level)
            covariance[block] = at_least(stretch * spread.covariance, covariance[block])
        return covariance
