"""The rate of growth at a reference size, and its conversion to the rate of the papers.

Plants grow at rate * f(size; a), so the papers' rate is that of a plant with f = 1, and its unit
changes with a. Where a varies and that rate does not follow, all plants would grow alike at a size
of about 1, whatever that means in the census's unit. A fit then works with rate * f(reference; a),
the rate of a typical plant, and converts it wherever the papers' rate is wanted.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.likelihood.design import Design, Quantity
from fitgrowth.models.base import Model, RateUnit, Start

MOST_LINEARISATIONS = 5
"""How often a profile or a test renews the expansion of a rate that is not linear."""
_NUDGE = 1e-5


def typical_size(steps: Steps) -> float:
    """Return the geometric mean of the start sizes of all increments."""
    return float(np.exp(np.log(steps.size[steps.measured]).mean()))


def to_published(
    model: Model, values: Mapping[str, Any], reference_size: Any, xp: Any = np
) -> dict[str, Any]:
    """Return the values with the papers' rate in place of that at the reference size.

    With a size of None or 0, they have the papers' rate already.
    """
    if reference_size is None or (unit := model.rate_unit()) is None:
        return dict(values)
    given = reference_size > 0
    size, exponent = (xp.where(given, x, 1.0) for x in (reference_size, values[unit.exponent]))
    effect = given * unit.log_effect(size, exponent, xp)
    return {**values, unit.rate: values[unit.rate] * xp.exp(-effect)}


def to_reference(model: Model, values: Start, reference_size: float | None) -> dict[str, Any]:
    """Return the values with the rate at the reference size in place of the papers' rate."""
    values = {parameter.name: parameter.start for parameter in model.parameters} | dict(values)
    if reference_size is not None and (unit := model.rate_unit()) is not None:
        effect = unit.log_effect(reference_size, values[unit.exponent], np)
        values[unit.rate] = values[unit.rate] * np.exp(effect)
    return values


class RateConversion:
    """Converts the rate in each row of a summary, at the mean exponent of that row's plants.

    Attributes:
        places: Those of the exponent's coefficients in the design.
    """

    def __init__(self, design: Design, steps: Steps, unit: RateUnit) -> None:
        self.unit, self._design, self._steps = unit, design, steps
        self._rate, self._exponent = design.terms[unit.rate], design.terms[unit.exponent]
        self.places = design.places(unit.exponent)

    def log_effect(self, size: float | None, linked: Any, xp: Any = np) -> Any:
        """Return log f at link values of the exponent. No size stands for the papers' f = 1."""
        if size is None:
            return 0 * linked
        exponent = xp.exp(linked) if self._exponent.parameter.positive else linked
        return self.unit.log_effect(size, exponent, xp)

    def shift(self, linked: Any, size: float | None = None, xp: Any = np) -> Any:
        """Return what is added to the fitted log rate, to give the log rate at `size`."""
        reference = self._steps.reference_size
        return self.log_effect(size, linked, xp) - self.log_effect(reference, linked, xp)

    def slope(self, linked: Floats, size: float | None = None) -> Floats:
        """Return the derivative of `shift` in the exponent's link value."""
        above, below = (self.shift(linked + move, size) for move in (_NUDGE, -_NUDGE))
        return (above - below) / (2 * _NUDGE)

    def convert(self, quantity: Quantity, at: Floats, size: float | None = None) -> Quantity:
        """Return a row of the rate at `size`, linear in the coefficients about `at`.

        That is exact in the power form. In the shifted form it is exact at `at`, and elsewhere
        a first-order expansion, which profiles and tests renew as they go.
        """
        row = self.exponent_row(quantity.group)
        linked, contrast = row @ at[self.places], quantity.contrast.copy()
        slope = self.slope(linked, size)
        contrast[self.places] += slope * row
        offset = float(self.shift(linked, size) - slope * linked)
        again = None if self.unit.is_power else partial(self.convert, quantity, size=size)
        return quantity._replace(contrast=contrast, offset=offset, linearised_at=again)

    def exponent_row(self, group: str) -> Floats:
        """Return the one of `exponent_rows` that belongs to a group of the rate."""
        return self.exponent_rows[self._row_numbers[group]]

    @cached_property
    def _row_numbers(self) -> dict[str, int]:
        return {group: i for i, group in enumerate(self._rate.groups)}

    @cached_property
    def exponent_rows(self) -> Floats:
        """For each row of the rate, the contrast over `places` that gives its mean exponent."""
        steps, rate, exponent = self._steps, self._rate, self._exponent
        rows = exponent.rows(range(len(steps)))[steps.step]
        if exponent.regression and exponent.within_plot:
            within = exponent.regression.design_rows[exponent.regression.cells]
            rows = np.c_[rows, within * exponent.unit]
        group = rate.group_of_plants(steps)
        if rate.parameter.per_step and rate.regression:
            # A step's own rate is that of an average plant of the census, whatever its own mix.
            mix = rate.regression.design_rows[rate.regression.cells]
            centred = mix - pd.DataFrame(mix).groupby(group).transform("mean").to_numpy()
            rows = rows - mix @ np.linalg.lstsq(centred, rows)[0]
        means = pd.DataFrame(rows).groupby(group).mean()
        return means.reindex(range(len(rate.groups))).to_numpy()


def rate_conversion(design: Design, steps: Steps, model: Model) -> RateConversion | None:
    """Return the conversion of a model's rate, or None unless it and its exponent are free."""
    unit = model.rate_unit()
    if unit is None or not {unit.rate, unit.exponent} <= design.terms.keys():
        return None
    return RateConversion(design, steps, unit)
