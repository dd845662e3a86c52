"""Which replicates each estimate of a fit is judged against."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.mle.lr_distribution import References
from fitgrowth.inference.mle.replicates.curvature import Curvature
from fitgrowth.inference.mle.replicates.matrices import at_least, mean_ratio
from fitgrowth.inference.mle.replicates.plants import Plants
from fitgrowth.inference.mle.replicates.plots import Plots
from fitgrowth.inference.mle.replicates.spread import Spread, normal_theory, pooled_df
from fitgrowth.likelihood.objective import Objective, Point

_LEAST_DF = 0.5


class Replicates:
    """With `unit="plot"`, plants still judge what no spare plot can, such as one step's pace."""

    def __init__(
        self, objective: Objective, best: Point, references: References, unit: str
    ) -> None:
        self.best, self.unit = best, unit
        self._objective, self.references = objective, references
        self._effects = objective.design.effects

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(self._objective, self.best.coefficients)

    @cached_property
    def _plants(self) -> Plants:
        return Plants(self._curvature, self.references.of_steps)

    @cached_property
    def _plots(self) -> Plots:
        likelihood = self._objective.likelihood
        sds = np.array([self._effects.sds.get(name, 0.0) for name in self._curvature.names])
        observations = likelihood.steps.by_plot(likelihood.counts.astype(float))
        return Plots(self._curvature, sds, self._effects.size, observations)

    def spread(self, rows: Floats, names: Sequence[str]) -> Spread | None:
        """Of `rows @ coefficients`, about these parameters. None leaves it to the likelihood."""
        # The replicates of an sd are the random effects themselves.
        if self.unit == "increment" or any(map(self._objective.is_even, names)):
            return None
        if self.unit == "plant":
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

    def of_many(self, places: Ints) -> tuple[str, int, Floats, Floats]:
        """For coefficients of single steps, all at once: the unit, its number, variances and df.

        What the common coefficients add is judged as they are together, and not along each one's
        own direction as in `spread`, which would take a pass over all the plants for each.
        """
        curvature, plants = self._curvature, self._plants
        follow, whole = curvature.follow[places], np.eye(len(curvature.common))
        own = plants.own.diagonal()[places], curvature.own_df[places]
        unit, number, cross = "plant", plants.number, 2 * np.vecdot(plants.sums[1][places], follow)
        common = [(plants.sums[0], plants.df(whole, curvature.covariance))] if len(whole) else []
        common.append((plants.rest, plants.steps_df))
        if self.unit == "plot" and not self._effects.size and len(whole):
            between, df = self._plots.sandwich(whole)
            if df >= _LEAST_DF:
                unit, number, cross = "plot", len(curvature.score), 0 * cross
                common = [(between, max(df, 1.0))]
        parts = [own, *((np.vecdot(follow @ matrix, follow), df) for matrix, df in common)]
        total = sum(variance for variance, _ in parts) + 1e-300
        pooled = 1 / np.maximum(sum((variance / total) ** 2 / df for variance, df in parts), 1e-9)
        return unit, number, total + cross, pooled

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
        for spread in found:
            stretch = spread.cut(level) / special.chdtri(1, 1 - level)
            covariance[block] = at_least(stretch * spread.covariance, covariance[block])
        return covariance
