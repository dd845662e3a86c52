"""Parameters that differ within a plot, between its steps or its plants.

On the link scale, such a parameter is its level in the plot plus `traits @ departures`. Each
departure is one more column of `local`, and each plant or node carries its traits. So a step is
still one row of values, whatever its plants are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitgrowth.models.base import Parameter

_FEW = 4
"""More departures than this are summed faster as the product of a matrix."""


@dataclass(frozen=True, kw_only=True)
class Departure(Parameter):
    """The coefficient of one trait in the parameter that it is `of`."""

    of: Parameter


def departures_of(parameter: Parameter, count: int) -> list[Departure]:
    return [
        Departure(f"{parameter.name}~{i + 1}", 0.0, positive=False, of=parameter)
        for i in range(count)
    ]


def owner(parameter: Parameter) -> Parameter:
    """The parameter that a user knows it by."""
    return parameter.of if isinstance(parameter, Departure) else parameter


def of_plants(
    values: Mapping[str, Any], departures: Sequence[Departure], traits: Any, xp: Any = np
) -> dict[str, Any]:
    """The values by which each plant grows. `traits` has a column for each departure."""
    found = dict(values)
    for parameter in dict.fromkeys(departure.of for departure in departures):
        own = {i: values[d.name] for i, d in enumerate(departures) if d.of == parameter}
        if len(own) > _FEW and not any(map(np.ndim, own.values())):
            shift = traits[..., np.array([*own])] @ xp.stack([*own.values()])
        else:
            shift = sum(value * traits[..., i] for i, value in own.items())
        level = values[parameter.name]
        found[parameter.name] = level * xp.exp(shift) if parameter.positive else level + shift
    return found
