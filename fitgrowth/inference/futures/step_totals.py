"""What each plot as a whole did in each step: the past that a forecast carries on."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.census.steps import Steps


class StepTotals(NamedTuple):
    """Arrays over steps. Growth is NaN in a step that has no increment.

    Attributes:
        growth: The absolute growth of the plot's plants per unit time. Survivors that were not
            measured are taken to have grown as the others did.
        least_growth: Half of its standard error, or a tenth of the plot's median growth if that is
            more. It stands for a growth of 0 or less, which has no log.
        survivors: The number of plants that share that growth.
        first_mean, mean: The plants' mean size at the start of the step, and halfway through it.
        least, most: The least size in the step, and the greatest.
        deaths, exposure: The number that died, and the time lived by plants whose fate is known.
    """

    middle: Floats
    duration: Floats
    growth: Floats
    least_growth: Floats
    survivors: Floats
    first_mean: Floats
    mean: Floats
    least: Floats
    most: Floats
    deaths: Floats
    exposure: Floats

    @classmethod
    def of(cls, steps: Steps) -> Self:
        """Return the totals of each of some steps."""
        duration, plants = steps.frame["duration"].to_numpy(), np.diff(steps.offsets)
        rates, survives = (steps.end - steps.size) / steps.duration, steps.died != 1
        with np.errstate(invalid="ignore", divide="ignore"):
            coverage = steps.total(steps.size * steps.measured) / steps.total(steps.size * survives)
            growth = total_growth(steps, steps.end) / coverage
            squares = steps.total((rates - (steps.total(rates) / steps.residuals)[steps.step]) ** 2)
            error = np.sqrt(squares) / coverage
        total, usual = steps.total(steps.size), pd.Series(growth).groupby(steps.plot)
        floors: list[Any] = [error / 2, usual.transform("median") / 10, 1e-6 * total / duration]
        sizes = pd.DataFrame({"start": steps.size, "end": steps.end}).groupby(steps.step)
        return cls(
            middle=steps.middle,
            duration=duration,
            growth=growth,
            least_growth=np.fmax.reduce(floors),
            survivors=steps.total(1.0 * survives),
            first_mean=total / plants,
            mean=np.fmax(total + growth * duration / 2, total / 2) / plants,
            least=sizes.min().min(axis=1).to_numpy(),
            most=sizes.max().max(axis=1).to_numpy(),
            deaths=steps.total(steps.died),
            exposure=steps.total(steps.duration * (1 - steps.died / 2)),
        )

    def only(self, steps: Ints) -> Self:
        """Return the totals of the chosen steps."""
        return type(self)(*(column[steps] for column in self))

    @property
    def log_growth(self) -> Floats:
        """The log of the growth, which is first raised to `least_growth`."""
        return np.log(np.maximum(self.growth, self.least_growth))

    @property
    def span(self) -> float:
        """The time that one plot's steps cover. It is the unit of all the time scales."""
        return float(self.middle[-1] - self.middle[0] + (self.duration[0] + self.duration[-1]) / 2)

    def recency(self, memory: float) -> Floats:
        """Return weights of one plot's steps that fall from 1 by e in `memory` spans back."""
        return np.exp((self.middle - self.middle[-1]) / (memory * self.span))


def total_growth(steps: Steps, end: Floats) -> Floats:
    """Return each step's growth per unit time, if its measured plants reach the sizes `end`."""
    return steps.total(np.where(steps.measured, (end - steps.size) / steps.duration, np.nan))
