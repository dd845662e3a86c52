"""The cluster-robust covariance of an estimate, with degrees of freedom for any contrast.

Intervals, tests, the bootstrap, forecasts and posteriors all take it from here.

| Clustered by   | Estimator                                                    | Module          |
|----------------|--------------------------------------------------------------|-----------------|
| plant or block | CR3                                                          | jackknife       |
| plot           | Knapp-Hartung for one parameter, and CR2 for any other rows  | between_plots   |
| step           | CR3, for the effect of a column that describes steps         | between_periods |
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.inference.mle.lr_distribution import References
from fitgrowth.inference.mle.robust.between_periods import BetweenPeriods
from fitgrowth.inference.mle.robust.between_plots import BetweenPlots
from fitgrowth.inference.mle.robust.edge_buffer import EdgeBuffer, edge_buffer
from fitgrowth.inference.mle.robust.jackknife import Jackknife
from fitgrowth.inference.mle.robust.sandwich import Sandwich
from fitgrowth.inference.mle.robust.scores import ClusterInformation
from fitgrowth.inference.mle.robust.variance import (
    ContrastVariance,
    JointCovariance,
    satterthwaite_df,
)
from fitgrowth.likelihood.matrices import at_least, inverse_of, mean_ratio, roots
from fitgrowth.likelihood.objective import Objective, Point

_LEAST_DF = 0.5


class Variances(NamedTuple):
    """The kind and number of clusters, the variance and the df of each of many contrasts."""

    unit: Any
    number: Any
    variance: Floats
    df: Floats


class RobustCovariance:
    """The covariance of the coefficients at the maximum `best`, clustered by `unit`.

    If the unit is the plot, a contrast that leaves no residual df between plots, such as one step's
    rate, is clustered by the unit `within` plots. With increments as the unit, nothing is robust.
    """

    def __init__(
        self, objective: Objective, best: Point, references: References, unit: str, within: str
    ) -> None:
        self._objective, self._best, self._references = objective, best, references
        self.unit, self._within = unit, within if unit == "plot" else unit
        self._effects = objective.design.effects

    def variances(self, rows: Floats) -> list[ContrastVariance]:
        """Return the covariance of `rows @ coefficients` under each clustering that applies.

        The most cautious of them holds. The list is empty where the likelihood alone must do.
        """
        design = self._objective.design
        # The replicates of an sd are the random effects themselves.
        if self.unit == "increment" or any(map(self._objective.is_sd, design.touched(rows))):
            return []
        variances = [self._by_unit(rows), *self._by_period(rows)]
        return [self._edge.applied(each, rows) for each in variances] if self._edge else variances

    def wald(self, rows: Floats, level: float) -> ContrastVariance:
        """Return the one covariance behind a standard error, its t interval and its Wald test.

        It is that of the most cautious clustering, about the estimate.
        """
        centred = [each.about_the_estimate(level) for each in self.variances(rows)]
        if not centred:
            return self.by_the_likelihood(rows)
        widest = max(centred, key=lambda each: each.design_effect * each.cut(level))
        return self._at_least_the_likelihoods(widest, rows, level)

    def within_blocks(self, rows: Floats, level: float, blocks: Floats) -> ContrastVariance | None:
        """Return `wald` with an experiment's blocks among the plots' regressors.

        `blocks` has a row for each plot, whose columns sum to 0 over the blocks. The `shift`
        adjusts the estimate for them. It is None unless plots can compare the rows within blocks.
        """
        if not self._is_regressed(rows):
            return None
        name = self._objective.design.touched(rows)[0]
        variance = self._plots.meta_regression(rows @ self._scores.follow, name, blocks)
        return variance and self._at_least_the_likelihoods(variance, rows, level)

    def by_the_likelihood(self, rows: Floats) -> ContrastVariance:
        """Return the covariance and df that hold if the likelihood's own assumptions do."""
        reference, counts = self._references.of(rows), self._objective.likelihood.counts
        covariance = reference.bias * self._references.covariance.between(rows)
        return ContrastVariance.exact("increment", int(counts.sum()), reference.nu, covariance)

    def _at_least_the_likelihoods(
        self, variance: ContrastVariance, rows: Floats, level: float
    ) -> ContrastVariance:
        """Return a variance, raised so that no interval is narrower than the likelihood's."""
        plain = self.by_the_likelihood(rows)
        floor = plain.covariance * plain.cut(level) / variance.cut(level)
        return variance._replace(covariance=at_least(variance.covariance, floor))

    def widest(self, contrast: Floats, level: float) -> ContrastVariance | None:
        """Return the variance of one contrast whose interval at that level is the widest.

        The clusterings centre their intervals differently, so it is stretched to hold them all.
        """
        variances = self.variances(contrast[None])
        if len(variances) < 2:
            return next(iter(variances), None)
        bounds = np.inf, -np.inf
        for variance in variances:
            bounds = variance.widen(bounds, 0.0, variance.cut(level))
        widest = max(variances, key=lambda v: v.error**2 * v.cut(level))
        half = (bounds[1] - bounds[0]) / 2
        if not np.isfinite(half):
            return widest
        return widest._replace(
            covariance=np.array([[half**2 / widest.cut(level)]]), shift=np.array([bounds[0] + half])
        )

    def matrix(self, level: float) -> Floats:
        """Return a covariance of all coefficients, whose normal intervals are about
        those reported.
        """
        design = self._objective.design
        covariance = self._references.covariance.times(np.eye(design.size))
        if self.unit == "increment" or len(design.sd_places) == len(design.terms):
            return covariance
        places = np.setdiff1d(range(design.size), list(design.sd_places))
        rows, block = np.eye(design.size)[places], np.ix_(places, places)
        for variance in self._of_many(rows, by_plot=not self._effects.size):
            stretch = variance.cut(level) / special.chdtri(1, 1 - level)
            covariance[block] = at_least(stretch * variance.covariance, covariance[block])
        return covariance

    def joint(self, rows: Floats) -> JointCovariance:
        """Return the covariance of many rows at once, by the likelihood and under each clustering.

        The first allows, as the others do, for shared_sd being estimated. A rare kind of plant has
        fewer df than a common one, whereas plots and steps pool theirs, as they do in a test.
        """
        jackknife, common = self._jackknife, rows @ self._scores.follow
        by_plants, *others = self._of_many(rows, by_plot=True)
        axes = jackknife.leverage_axes(rows, by_plants.model)
        df = np.array([jackknife.variance(row[None]).df for row in axes @ rows])
        pooled = [(each.covariance, np.full(len(rows), each.df)) for each in others]
        model = by_plants.model + common @ jackknife.of_bias @ common.T
        return JointCovariance(model, axes, [(by_plants.covariance, df), *pooled])

    def _of_many(self, rows: Floats, *, by_plot: bool) -> list[ContrastVariance]:
        variances = [self._jackknife.variance(rows)]
        if by_plot and self.unit == "plot" and self._scores.names:
            every = np.eye(len(self._scores.common))[self._effects.size :]
            between, df, _ = self._plots.sandwich(every)
            follow = rows @ self._scores.follow @ every.T
            if df >= _LEAST_DF:
                both = self._with_step_terms(rows, follow @ between @ follow.T, df)
                variances.append(both._replace(df=max(df, 1.0)))
        return variances + self._through_step_covariates(rows, variances[0].model)

    def _through_step_covariates(self, rows: Floats, model: Floats) -> list[ContrastVariance]:
        """Return the covariance that many rows get from the effects of the steps' covariates.

        Steps replicate only those effects, which other rows follow as the likelihood says.
        """
        design = self._objective.design
        effects = [
            design.named_rows(name)[list(term.regression.of_steps)]
            for name, term in design.terms.items()
            if term.regression and term.regression.of_steps and not term.parameter.per_step
        ]
        if not effects or not (variance := self._periods.variance(own := np.vstack(effects))):
            return []
        follow = self._scores.follow
        slopes = rows @ follow @ self._scores.covariance @ (own @ follow).T
        slopes = slopes @ inverse_of(variance.model)
        covariance = slopes @ variance.covariance @ slopes.T
        return [variance._replace(covariance=covariance, model=model, shift=0 * rows[:, 0])]

    def of_step_terms(self, places: Ints, others: Ints, weights: Floats) -> Variances:
        """Return the variances of many coefficients of single steps, in work linear in their
        number.

        Contrast i is the coefficient at `places[i]`, plus `weights[i]` times those at `others`.
        Those that follow the common coefficients in nearly the same direction share one pass.
        """
        scores, jackknife = self._scores, self._jackknife
        follow = scores.follow[places] + weights @ scores.follow[others]
        model, common, rest = (
            np.vecdot(follow @ matrix, follow)
            for matrix in (scores.covariance, jackknife.sums[0], jackknife.rest)
        )
        cross, df = 2 * np.vecdot(jackknife.sums[1][places], follow), np.ones(len(places))
        by_plots = np.zeros(len(places), dtype=bool)
        of_step = scores.step_covariance.diagonal()[places]
        directions = follow @ roots(scores.covariance)[0] / np.sqrt(model + 1e-300)[:, None]
        kinds = np.unique(np.c_[directions.round(1), model > 0], axis=0, return_inverse=True)[1]
        for alike in pd.Series(kinds).groupby(kinds).indices.values():
            row, scale = follow[alike[:1]], model[alike[0]]
            if not scale:
                continue
            if between := self._between_plots(row):
                by_plots[alike], df[alike] = True, max(between.df, 1.0)
                common[alike] = between.covariance.item() * model[alike] / scale
            else:
                df[alike] = jackknife.df(row, np.array([[scale + of_step[alike[0]]]]))
        parts = [
            (jackknife.of_steps.diagonal()[places], scores.step_df[places]),
            (common, df),
            (rest * ~by_plots, jackknife.steps_df),
        ]
        return Variances(
            np.where(by_plots, "plot", scores.unit),
            np.where(by_plots, len(scores.score), jackknife.number),
            sum(variance for variance, _ in parts) + cross * ~by_plots,
            satterthwaite_df(parts),
        )

    def _is_regressed(self, rows: Floats) -> bool:
        """Return whether the plots' own estimates of some rows can go into a meta-regression."""
        names = self._objective.design.touched(rows)
        # A regression would weigh plots by their counts, which biases it where those are the data.
        by_plots = self.unit == "plot" and not self._objective.likelihood.counts_are_data
        return by_plots and len(names) == 1 and names[0] in self._scores.names

    def _by_unit(self, rows: Floats) -> ContrastVariance:
        common, names = rows @ self._scores.follow, self._objective.design.touched(rows)
        if self._is_regressed(rows):
            return self._plots.meta_regression(common, names[0]) or self._jackknife.variance(rows)
        if between := self._between_plots(common):
            return self._with_step_terms(rows, between.covariance, between.df)
        return self._jackknife.variance(rows)

    def _between_plots(self, common: Floats) -> Sandwich | None:
        """Return the CR2 covariance, or None if the rows leave no residual df between plots."""
        if self.unit != "plot" or common[:, : self._effects.size].any() or not common.any():
            return None
        between = self._plots.sandwich(common)
        return between if between.df >= _LEAST_DF else None

    def _with_step_terms(self, rows: Floats, between: Floats, df: float) -> ContrastVariance:
        """Add to the variance `between` plots that of any coefficients of single steps."""
        common = rows @ self._scores.follow
        of_steps, steps_model, steps_df = self._jackknife.of_step_terms(rows)
        model = common @ self._scores.covariance @ common.T + steps_model
        df = satterthwaite_df(
            [(mean_ratio(between, model), max(df, 1.0)), (mean_ratio(of_steps, model), steps_df)]
        )
        plots, no_shift = len(self._scores.score), np.zeros(len(rows))
        return ContrastVariance("plot", plots, df, between + of_steps, model, no_shift)

    def _by_period(self, rows: Floats) -> list[ContrastVariance]:
        variance = self._objective.design.is_of_steps(rows) and self._periods.variance(rows)
        return [variance] if variance else []

    @cached_property
    def _scores(self) -> ClusterInformation:
        return ClusterInformation(self._objective, self._best.coefficients, self._within)

    @cached_property
    def _jackknife(self) -> Jackknife:
        return Jackknife(self._scores, self._references.of_steps)

    @cached_property
    def _plots(self) -> BetweenPlots:
        sds = np.array([self._effects.sds.get(name, 0.0) for name in self._scores.names])
        return BetweenPlots(self._scores, sds, self._effects.size)

    @cached_property
    def _periods(self) -> BetweenPeriods:
        return BetweenPeriods(self._scores)

    @cached_property
    def _edge(self) -> EdgeBuffer | None:
        return edge_buffer(self._objective, self._best)
