"""How fast a plant of one size would grow in each step and treatment, under any growth model.

A probe of that size joins each step, and has no weight, so that it changes nothing. The model gives
its growth. That is then calibrated to the treatment's own plants in the step: their weighted mean
residual is turned into a change of pace, by one Gauss-Newton step. So the model supplies only how
growth depends on size, and nothing rests on its time course being determined.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.few_steps import curve_parameters
from fitgrowth.likelihood.growth import GrowthLikelihood
from fitgrowth.likelihood.matrices import MOST_LEVERAGE
from fitgrowth.likelihood.within_plot import owner
from fitgrowth.models.noise import SIGMA

_NUDGE = 0.01
_NO_GROWTH = 1e-5
"""Where the model's plants grow by less than this share, a change of pace would not move them."""


class CommonSize:
    """The growth at one size in each part: the measured plants of one `group` in one step.

    `group` has a number for each plant of the estimate's steps.

    Attributes:
        plants: The places of the measured plants in those steps.
        part: The part of each of those.
        step, group: Of each part.
        growth: Of each part, per unit of time.
    """

    def __init__(self, estimate: Estimate, group: Ints, size: float) -> None:
        fitted = estimate.objective.likelihood
        likelihood, steps = fitted.simpler() or fitted, fitted.steps
        assert isinstance(likelihood, GrowthLikelihood)
        self._estimate, self._size, self.plants = estimate, size, np.flatnonzero(steps.measured)
        keys = pd.DataFrame({"step": steps.step, "group": group, "kind": steps.kind})
        keys = keys.iloc[self.plants]
        self.part = keys.groupby(["step", "group"]).ngroup().to_numpy()
        self.step, self.group = keys.groupby(self.part)[["step", "group"]].first().to_numpy().T

        # A part has a probe for each kind of plant in it, which counts as that kind's plants do.
        kinds = keys.groupby(["step", "group", "kind"]).ngroup().to_numpy()
        _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
        probed, self._place = _with_probes(steps, self.plants[first], size)
        self._likelihood, self._of_probe = likelihood.on(probed), self.part[first]
        share = counts / np.bincount(self.part)[self._of_probe]
        self._share_per_time = share / steps.duration[self.plants[first]]

        self._step_params = estimate.step_params[:, : len(likelihood.parameters)].copy()
        if fitted is not likelihood:  # beside vigour, sigma may be 0, and only its ratios matter
            self._step_params[:, likelihood.parameters.index(SIGMA)] = 1.0
        self._effect = np.asarray(fitted.scores(estimate.step_params).effect)
        self._calibrate(steps.end[self.plants])

    def _log_ends(self, step_params: Floats, effect: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.log(self._likelihood.given(step_params, effect).median[self._place])

    def _of_plants(self, values: Floats) -> Floats:
        return values[self.plants]

    def _of_probes(self, values: Floats) -> Floats:
        return values[-len(self._of_probe) :]

    def _calibrate(self, observed: Floats) -> None:
        with np.errstate(all="ignore"):
            forecast = self._likelihood.given(self._step_params, self._effect)
        median, self._cv = forecast.median[self._place], self._of_plants(forecast.cv[self._place])
        faster, slower = (
            self._log_ends(self._step_params, self._effect + move) for move in (_NUDGE, -_NUDGE)
        )
        if not np.isfinite([median, faster, slower]).all():
            raise FitError(
                f"Under this fit, a plant of size {self._size:.4g} would grow without bound in "
                "some step, or vanish. Give at= a size nearer to those of the plants."
            )
        response = (faster - slower) / (2 * _NUDGE)
        most = pd.Series(np.abs(self._of_plants(response))).groupby(self.part).max().to_numpy()
        idle = most < _NO_GROWTH  # there the plants' relative change stands for the probe's
        self._slope = np.where(idle[self.part], 1.0, self._of_plants(response)) / self._cv
        self._probe_end = self._of_probes(median)
        probe_slope = np.where(idle[self._of_probe], 1.0, self._of_probes(response))

        ratio = observed / self._of_plants(median)
        residual = special.boxcox(ratio, forecast.exponent) / self._cv
        information = np.bincount(self.part, self._slope**2)
        pace = np.bincount(self.part, self._slope * residual) / information
        per_pace = self._per_part(self._probe_end * probe_slope)
        self.growth = self._per_part(self._probe_end - self._size) + per_pace * pace
        self._pull = self._slope * (per_pace / information)[self.part]
        self._residual = residual - self._slope * pace[self.part]
        self._leverage = self._slope**2 / information[self.part]

    def _per_part(self, of_probes: Floats) -> Floats:
        return np.bincount(self._of_probe, self._share_per_time * of_probes)

    @property
    def influence(self) -> tuple[Floats, Floats]:
        """How far each measured plant moves its part's growth (CR2), and the variance that the
        model expects of that. A plant that is alone in its part has no residual, and so the latter.
        """
        is_alone = self._leverage > 1 - 1e-9
        residual = self._residual / np.sqrt(1 - self._leverage.clip(max=MOST_LEVERAGE))
        typical = np.sqrt(np.mean(residual[~is_alone] ** 2)) if not is_alone.all() else np.nan
        return self._pull * np.where(is_alone, typical, residual), self._pull**2

    @cached_property
    def _shape_slopes(self) -> dict[str, Floats]:
        """The slope of each part's growth in the link value of each parameter of the shape."""
        estimate, likelihood = self._estimate, self._likelihood
        drift, slopes = likelihood.model.drift, {}
        # Whatever only sets the pace is undone by the calibration.
        paces = {*curve_parameters(estimate), drift and drift.pace}
        for name, term in estimate.design.terms.items():
            if term.parameter not in likelihood.of_model or owner(term.parameter).name in paces:
                continue
            move, ends = _NUDGE * term.unit, []
            for signed in move, -move:
                moved = self._step_params.copy()
                column = moved[:, likelihood.parameters.index(term.parameter)]
                column += column * np.expm1(signed) if term.parameter.positive else signed
                ends.append(self._log_ends(moved, self._effect))
            change = np.nan_to_num((ends[0] - ends[1]) / (2 * move), posinf=0, neginf=0)
            undone = np.bincount(self.part, self._pull * self._of_plants(change) / self._cv)
            slopes[name] = self._per_part(self._probe_end * self._of_probes(change)) - undone
        return slopes

    def shape_rows(self, weights: sparse.csr_array, *, per_step: bool) -> Floats:
        """Return the slopes of `weights @ growth` in the coefficients that shape growth on size.

        Those of single steps are among them only if `per_step`.
        """
        design, rows = (
            self._estimate.design,
            np.zeros((weights.shape[0], self._estimate.design.size)),
        )
        for name, slope in self._shape_slopes.items():
            if per_step or not design.terms[name].parameter.per_step:
                rows += (weights.multiply(slope) @ design.rows(name, self.step)).toarray()
        rows[:, design.random] = 0  # a plot's own departure is in the spread between plots
        return rows


def _with_probes(steps: Steps, twins: Sequence[int] | Ints, size: float) -> tuple[Steps, Ints]:
    """Return the steps with a weightless twin of some plants, and the place in them of each plant
    and then of each twin.
    """
    source = np.r_[np.arange(len(steps.step)), twins]
    is_probe = np.arange(len(source)) >= len(steps.step)
    sizes = np.where(is_probe, size, steps.size[source])
    order = np.lexsort((sizes, steps.step[source]))
    probed, is_probe = steps.only(source[order]), is_probe[order]
    changes = {
        "size": sizes[order],
        "end": np.where(is_probe, np.nan, probed.end),
        "weight": np.where(is_probe, 0.0, 1.0),
    }
    if probed.place is not None:
        changes["place"] = np.where(is_probe[:, None], np.nan, probed.place)
    return replace(probed, **changes), np.argsort(order)  # type: ignore[arg-type]
