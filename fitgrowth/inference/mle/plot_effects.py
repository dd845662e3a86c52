"""`varying=` in a fit: the sds of the plots' random effects, and each plot's own values.

The search takes turns, as in Lindstrom and Bates's method. With the sds held, it finds the
coefficients and the plots' effects together. With the model taken as linear about that point, it
finds the sds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import scipy
from scipy import special

from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.inference.mle.intervals import JUDGED, SUMMARY
from fitgrowth.inference.mle.optimise import Maximum, has_ridge, highest, maximise
from fitgrowth.inference.mle.search import Search
from fitgrowth.likelihood.design import PlotEffects, unlink
from fitgrowth.likelihood.information import FLAT
from fitgrowth.likelihood.objective import Objective
from fitgrowth.likelihood.random_effects import Volume, conditional, given_own, sd_vector
from fitgrowth.likelihood.step_likelihood import StepInformation
from fitgrowth.models.noise import SIGMA, NoiseTerm, is_even

_FIRST_SD = 0.1
_MOST_TURNS = 15
_SETTLED = 2e-3
"""The turns end when new sds promise less log-likelihood than this."""
_NUDGE = 1e-3
_LARGEST = 30.0
"""Of log(1 + the variance between plots over that of one plot's estimate)."""
_WIDEST = 1e3
"""An upper bound of an sd is open if it is this many times the estimate and its error."""


def with_effects(
    pooled: Objective, sds: Mapping[str, float], coefficients: Floats, slopes: Floats | None = None
) -> Objective:
    """The objective with random effects, and with their volume as it is at `coefficients`."""
    steps = pooled.likelihood.steps
    plain = replace(pooled, design=pooled.design.varying(PlotEffects(steps.plot, dict(sds))))
    design, own = plain.design, pooled.likelihood.of_model
    linked, parts = design.linked(coefficients), plain.step_information(coefficients)
    if slopes is None:
        slopes = _noise_slopes(plain, coefficients, parts.effect)
    joint = parts.joint()
    parts = StepInformation.from_joint(given_own(design, joint[:, 0], joint)[1])
    scaled = np.array([term.parameter in own for term in design.terms.values()], dtype=float)
    volume = Volume(steps, sd_vector(design), parts, linked, slopes, scaled)
    if pooled.likelihood.ties_steps:  # where the steps' information is only a guide to the plot's
        local, terms = design.local(coefficients), list(range(len(design.terms)))
        exact = conditional(volume.sds, plain.by_plot(local, terms)[1])[1]
        guide = volume(linked, pooled.likelihood.shared_sd(local) ** 2)[0]
        volume = replace(volume, offset=exact - guide)
    return replace(plain, volume=volume)


def _noise_slopes(objective: Objective, coefficients: Floats, information: Floats) -> Floats:
    design = objective.design
    linked = design.linked(coefficients)
    slopes = np.zeros(linked.shape)
    for i, term in enumerate(design.terms.values()):
        if term.parameter == SIGMA:
            slopes[:, i] = -2
        elif isinstance(term.parameter, NoiseTerm) and not is_even(term.parameter):
            local = design.natural(linked + _NUDGE * np.eye(len(design.terms))[i])[0]
            moved = objective.likelihood.scores(local).information.effect
            slopes[:, i] = np.log((moved + 1e-300) / (information + 1e-300)) / _NUDGE
    return slopes


class Linearised:
    """The likelihood of the sds, with the model taken as linear about one point."""

    def __init__(self, objective: Objective, coefficients: Floats) -> None:
        design, steps = objective.design, objective.likelihood.steps
        own, terms = objective.likelihood.of_model, list(design.terms.values())
        departure = design.linked(coefficients - design.of_groups(coefficients))[steps.first_steps]
        used = [
            i
            for i, term in enumerate(terms)
            if not term.parameter.per_step
            and (term.parameter in own or term.parameter.name in design.effects.sds)
        ]
        self.names = [terms[i].parameter.name for i in used]
        score, self._information, _ = objective.by_plot(design.local(coefficients), used)
        self._score = score + np.matvec(self._information, departure[:, used])
        rows = np.stack([design.contrasts(name, steps.first_steps) for name in self.names], axis=1)
        self._rows = rows[:, :, rows.any(axis=(0, 1))]
        errors = (np.einsum("pii->i", self._information) / len(score) + 1e-300) ** -0.5
        units = [terms[i].unit for i in used]
        self.errors = dict(zip(self.names, np.minimum(errors, units), strict=True))

    def loglik(self, sds: Mapping[str, float], *, restricted: bool = False) -> float:
        """At the best coefficients, or with them integrated out if it is `restricted` (REML)."""
        vector = np.array([sds.get(name, 0.0) for name in self.names])
        covariance, volume = conditional(vector, self._information)
        kept = np.eye(len(vector)) - self._information @ covariance
        rows = self._rows.reshape(-1, self._rows.shape[2])
        gradient = np.matvec(kept, self._score).ravel() @ rows
        information = rows.T @ (kept @ self._information @ self._rows).reshape(rows.shape)
        information += FLAT * np.eye(len(gradient))
        gain = np.sum(self._score * np.matvec(covariance, self._score))
        gain += gradient @ np.linalg.solve(information, gradient)
        return volume + float(gain - restricted * np.linalg.slogdet(information)[1]) / 2

    def best(
        self, start: Mapping[str, float], *, held: str | None = None, restricted: bool = False
    ) -> tuple[dict[str, float], float]:
        """The sds that give the highest likelihood, and that likelihood."""
        free = [name for name in start if name != held]
        errors = np.array([self.errors[name] for name in free])

        def sds(x: Floats) -> dict[str, float]:
            return {
                **start,
                **dict(zip(free, (errors * np.sqrt(np.expm1(x))).tolist(), strict=True)),
            }

        x = np.log1p((np.array([start[name] for name in free]) / errors) ** 2)
        if free:
            x = scipy.optimize.minimize(
                lambda x: -self.loglik(sds(x), restricted=restricted),
                x,
                bounds=[(0, _LARGEST)] * len(free),
                options={"eps": 1e-4, "ftol": 1e-9, "gtol": 1e-3, "maxiter": 30},
            ).x
        return sds(x), self.loglik(sds(x), restricted=restricted)

    def interval(self, sds: Mapping[str, float], name: str, level: float) -> tuple[float, float]:
        """From the restricted likelihood, since the plain one shrinks the sd of few plots."""
        best, top = self.best(sds, restricted=True)
        least = top - special.chdtri(1, 1 - level) / 2

        def room(sd: float) -> float:
            return self.best(best | {name: sd}, held=name, restricted=True)[1] - least

        middle, scale = best[name], best[name] + self.errors[name]
        options = {"xtol": 1e-4 * scale, "rtol": 1e-3}
        lower = 0.0 if room(0.0) > 0 else scipy.optimize.brentq(room, 0.0, middle, **options)
        far = next((sd for sd in scale * np.geomspace(2, _WIDEST, 6) if room(sd) < 0), np.inf)
        upper = far if np.isinf(far) else scipy.optimize.brentq(room, middle, far, **options)
        return min(lower, sds[name]), max(upper, sds[name])


def vary(pooled: Search, names: Sequence[str]) -> Search:
    """The maximum with random effects of plots in these parameters."""
    plain, plots = pooled.objective, len(pooled.objective.likelihood.steps.first_steps)
    sds = {name: _FIRST_SD * plain.design.terms[name].unit for name in names}
    none = np.zeros(plots * len(names))
    origins = [np.r_[none, at] for at in (pooled.best.coefficients, *pooled.starts)]
    # Plots that differ can push the pooled maximum far out along a ridge.
    doubtful = has_ridge(pooled.best) or not pooled.converged
    objective = with_effects(plain, sds, origins[0])
    found = highest([maximise(objective, objective(at)) for at in origins[: 1 + doubtful]])
    objective, (best, converged) = _take_turns(plain, sds, found)
    result = replace(
        pooled,
        objective=objective,
        best=best,
        converged=converged,
        starts=origins[1:],
        visited=[(best.coefficients, best.value)],
        warnings=list(pooled.warnings),
    )
    while result.refined_for(result.best.coefficients):
        pass
    return result


def _take_turns(
    plain: Objective, sds: dict[str, float], found: Maximum
) -> tuple[Objective, Maximum]:
    at = found.point.coefficients
    objective = with_effects(plain, sds, at)
    assert objective.volume is not None
    slopes = objective.volume.slopes
    for _ in range(_MOST_TURNS):
        linear = Linearised(objective, at)
        better, top = linear.best(sds)
        settled = top - linear.loglik(sds) < _SETTLED
        before, after = (np.array(list(values.values())) for values in (sds, better))
        # The plots start from the departures that they had, unless the sd has shrunk.
        z = at[objective.design.random].reshape(-1, len(sds))
        z = z * np.where(after > 0, before / np.maximum(after, 1e-300), 0).clip(0, 1.5)
        sds, at = better, np.r_[z.ravel(), at[z.size :]]
        objective = with_effects(plain, sds, at, slopes)
        found = maximise(objective, objective(at))
        at = found.point.coefficients
        objective = with_effects(plain, sds, at, slopes)
        if settled:
            break
    return objective, Maximum(objective(at), found.converged and settled)


def without_idle(found: Search) -> Search:
    """The same maximum, without the effects whose sd is 0."""
    design = found.objective.design
    kept = np.array([sd > 0 for sd in design.effects.sds.values()])

    def shorter(at: Floats) -> Floats:
        return np.r_[
            at[design.random].reshape(-1, len(kept))[:, kept].ravel(), at[design.effects.size :]
        ]

    sds = {name: sd for name, sd in design.effects.sds.items() if sd > 0}
    objective = replace(found.objective, design=design.varying(design.effects._replace(sds=sds)))
    best = objective(shorter(found.best.coefficients))
    starts, visited = list(map(shorter, found.starts)), [(best.coefficients, best.value)]
    return replace(found, objective=objective, best=best, starts=starts, visited=visited)


def sd_table(found: Search, level: float) -> pd.DataFrame:
    """Rows of a fit's table, for the sds between plots."""
    design, rows = found.objective.design, []
    sds, plots = design.effects.sds, len(found.objective.likelihood.steps.first_steps)
    linear = cache(lambda: Linearised(found.objective, found.best.coefficients))
    for name, sd in sds.items():
        lower, upper = 0.0, np.inf
        if name not in found.untold:
            lower, upper = linear().interval(sds, name, level)
        known, df = bool(np.isfinite(upper) and found.converged), plots - design.terms[name].size
        rows.append((f"{name}_sd", ALL, sd, lower, upper, known, "plot", plots, df, np.nan))
    return pd.DataFrame(rows, columns=[*SUMMARY, *JUDGED])


def plot_values(searches: Sequence[Search], level: float) -> pd.DataFrame:
    """Each plot's own value of each varying parameter, with an interval from the curvature."""
    rows = []
    for found in searches:
        design, steps = found.objective.design, found.objective.likelihood.steps
        if not design.effects.sds:
            continue
        covariance = found.replicates().for_draws(level)
        for name in design.effects.sds:
            own = design.rows(name, steps.first_steps).toarray()
            errors = np.sqrt(np.sum(own @ covariance * own, axis=1))
            half = special.ndtri((1 + level) / 2) * np.outer(errors, [0, -1, 1])
            linked = (own @ found.best.coefficients)[:, None] + half
            values = unlink(design.terms[name].parameter, linked)
            if name in found.untold:
                values[:, 1:] = -np.inf, np.inf
            plots = steps.frame["plot"].unique()
            rows += [(plot, name, *row) for plot, row in zip(plots, values, strict=True)]
    return pd.DataFrame(rows, columns=["plot", "parameter", "estimate", "lower", "upper"])
