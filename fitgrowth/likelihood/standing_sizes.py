"""The likelihood of one census of sizes: a Poisson process, with the model's intensity."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.census import Census
from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError, counted
from fitgrowth.likelihood.observation_model import Check, Increments, ObservationModel, Scores
from fitgrowth.models.base import Parameter, StandingModel

_STEP = 1e-4


def standing_steps(census: Census, model: StandingModel) -> tuple[Steps, list[str]]:
    """Return each plot's last census, as a step of no growth, and a note on whatever is
    left out.
    """
    table, (smallest, largest) = census.table.reset_index(drop=True), model.window
    last = table["time"] == table.groupby("plot")["time"].transform("max")
    size = table["size"].where(last)
    if size.max() > largest:
        raise FitError(
            f"The census has a size of {size.max():g}, above largest={largest:g}. Raise largest."
        )
    plants = table[size >= smallest]
    if len(plants) < 10:
        raise FitError(
            f"Only {counted(len(plants), 'plant')} reach smallest={smallest:g}. A fit takes at "
            "least 10."
        )
    messages = ["Only each plot's last census is used."] * (not last.all())
    if below := int((size < smallest).sum()):
        messages.append(f"{counted(below, 'plant')} below smallest={smallest:g} are left out.")
    step = census.plots.index.get_indexer(plants["plot"])  # type: ignore[arg-type]
    order, when = np.lexsort((plants["size"], step)), table.groupby("plot")["time"].max()
    frame = (
        census.plots[["area"]]
        .assign(start=when, end=when, duration=1.0, first_number=1.0)
        .reset_index()
    )
    rows, sizes = plants.index.to_numpy()[order], plants["size"].to_numpy()[order]
    return _as_steps(frame, step[order], rows, sizes), messages


def _as_steps(frame: pd.DataFrame, step: Ints, rows: Ints, sizes: Floats) -> Steps:
    ones = np.ones(len(step))
    return Steps(frame, step, rows, np.arange(len(step)), sizes, sizes, ones * np.nan, ones)


class Standing(ObservationModel):
    """Each step is a plot. Derivatives are by differences in the log of each parameter."""

    model: StandingModel
    counts_are_data = True

    def __init__(self, steps: Steps, model: StandingModel) -> None:
        super().__init__(steps, model)
        self.counts, self._area = steps.residuals, steps.plot_constants[:, 1]
        sizes, self._which = np.unique(steps.size, return_inverse=True)
        self._sizes = np.r_[model.window[0], sizes]
        shape = (len(steps), len(self._sizes))
        self._tally = sparse.csr_array(
            (np.ones(len(steps.size)), (steps.step, self._which + 1)), shape
        )

    def _curves(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the log intensity and the number above, at the measuring limit and each size."""
        density, above = self.model.intensity(self._sizes, values)
        return np.log(density), above

    def _slopes(self, values: Floats) -> Floats:
        """Return the derivatives of `_curves`, over (parameter, curve, size)."""
        up, down = (
            np.array([self._curves(values * np.exp(s * h)) for h in np.eye(len(values))])
            for s in (_STEP, -_STEP)
        )
        return (up - down) / (2 * _STEP * np.where(values > 0, values, 1)[:, None, None])

    def increments(
        self, step_params: Floats, scores: Scores, chosen: Sequence[Parameter]
    ) -> Iterator[Increments]:
        """Yield the derivatives of each size.

        Each size is one observation, and the number expected belongs to none.
        """
        columns = self.columns(chosen)
        distinct, kind = np.unique(step_params, axis=0, return_inverse=True)
        with np.errstate(all="ignore"):
            slopes = np.array([(self._slopes(v)[:, 0] * v[:, None])[columns] for v in distinct])
        gradient = slopes[kind[self.steps.step], :, self._which + 1]
        products = gradient[:, :, None] * gradient[:, None, :]
        yield Increments(np.arange(len(gradient)), gradient, products)

    def scores(self, step_params: Floats) -> Scores:
        count, size = step_params.shape
        loglik, gradient = np.empty(count), np.zeros((count, size))
        fisher = np.zeros((count, size, size))
        distinct, kind = np.unique(step_params, axis=0, return_inverse=True)
        with np.errstate(all="ignore"):
            for number, values in enumerate(distinct):
                plots = np.flatnonzero(kind == number)
                tally, area = self._tally[plots], self._area[plots]
                log_density, above = self._curves(values)
                loglik[plots] = (
                    tally @ log_density + self.counts[plots] * np.log(area) - area * above[0]
                )
                slopes = self._slopes(values)
                gradient[plots] = tally @ slopes[:, 0].T - np.outer(area, slopes[:, 1, 0])
                products = np.einsum("is,js->sij", slopes[:, 0], slopes[:, 0]).reshape(-1, size**2)
                fisher[plots] = (tally @ products).reshape(-1, size, size)
        bad = ~np.isfinite(loglik + gradient.sum(axis=1) + fisher.sum(axis=(1, 2)))
        loglik[bad], gradient[bad], fisher[bad] = -np.inf, 0, 0
        misfit = np.exp(np.clip(-loglik / len(self.steps.size), -600, 600))
        return Scores.without_effect(loglik, gradient, fisher, misfit)

    def shares(self, step_params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log density of each size and the share above it, and each plot's number."""
        distinct, kind = np.unique(step_params, axis=0, return_inverse=True)
        curves = np.array([self._curves(values) for values in distinct])
        total, at_sizes = curves[kind, 1, 0], curves[kind[self.steps.step], :, self._which + 1]
        step = self.steps.step
        return (
            at_sizes[:, 0] - np.log(total[step]),
            at_sizes[:, 1] / total[step],
            total * self._area,
        )

    def redrawn(self, step_params: Floats, rng: np.random.Generator) -> "Standing":
        counts = rng.poisson(self.shares(step_params)[2])
        step, sizes = (
            np.repeat(np.arange(len(counts)), counts),
            self.replicate(step_params, rng, counts),
        )
        return Standing(_as_steps(self.steps.frame, step, step, sizes), self.model)

    def replicate(
        self, step_params: Floats, rng: np.random.Generator, counts: Any = None
    ) -> Floats:
        """Draw new sizes, by default for as many plants as each plot has."""
        counts = self.counts if counts is None else counts
        grid, sizes = np.linspace(*self.model.window, 4000), []
        for values, count in zip(step_params, counts, strict=True):
            above = self.model.intensity(grid, values)[1]
            sizes.append(np.interp(-above[0] * rng.random(count), -above, grid))
        return np.concatenate(sizes)

    def checks(self, step_params: Floats) -> list[Check]:
        _, above, expected = self.shares(step_params)
        n = len(above)
        gap = np.abs(np.sort(above) - (np.arange(n) + 0.5) / n).max()
        p_value = float(special.kolmogorov(gap * np.sqrt(n)))
        finding = f"The share of plants above a size is off by up to {gap:.1%}."
        consequence = "The model does not fit these sizes."
        checks = [Check("sizes", finding, p_value, p_value >= 0.01, consequence)]
        spread = np.sum((self.counts - expected) ** 2 / expected)
        if (df := len(expected) - len(np.unique(step_params, axis=0))) > 0:
            p_value = float(special.chdtrc(df, spread))
            finding = f"The plots' counts vary {spread / df:.1f} times as much as chance allows."
            consequence = "Check each plot's area, or group the plots with by=."
            checks.append(Check("counts", finding, p_value, p_value >= 0.01, consequence, "plot"))
        return checks
