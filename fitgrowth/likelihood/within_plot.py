"""Parameters that differ within a plot, between its steps or its plants.

On the link scale, such a parameter is its level in the plot plus `design_rows @ within_plot`. Each
within-plot coefficient is one more column of `step_params`, and each plant or node carries its
design rows. So a step is still one row of values, whatever its plants are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitgrowth.models.base import Parameter

_FEW = 4
"""More within-plot coefficients than this are summed faster as the product of a matrix."""


@dataclass(frozen=True, kw_only=True)
class WithinPlotCoefficient(Parameter):
    """The coefficient of one column of the design rows in the parameter that it is `of`."""

    of: Parameter


def within_plot_coefficients(parameter: Parameter, count: int) -> list[WithinPlotCoefficient]:
    return [
        WithinPlotCoefficient(f"{parameter.name}~{i + 1}", 0.0, positive=False, of=parameter)
        for i in range(count)
    ]


def owner(parameter: Parameter) -> Parameter:
    """Return the parameter that a within-plot coefficient belongs to, or else the one given."""
    return parameter.of if isinstance(parameter, WithinPlotCoefficient) else parameter


def of_plants(
    values: Mapping[str, Any],
    within_plot: Sequence[WithinPlotCoefficient],
    design_rows: Any,
    xp: Any = np,
) -> dict[str, Any]:
    """Return the values by which each plant grows, given its row of `design_rows`."""
    named = dict(values)
    for parameter in dict.fromkeys(coefficient.of for coefficient in within_plot):
        by_column = {i: values[d.name] for i, d in enumerate(within_plot) if d.of == parameter}
        if len(by_column) > _FEW and not any(map(np.ndim, by_column.values())):
            shift = design_rows[..., np.array([*by_column])] @ xp.stack([*by_column.values()])
        else:
            shift = sum(value * design_rows[..., i] for i, value in by_column.items())
        level = values[parameter.name]
        named[parameter.name] = level * xp.exp(shift) if parameter.positive else level + shift
    return named
