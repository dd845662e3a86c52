"""The values of a result's parameters by name, for every step of the census."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, listing, unknown
from fitgrowth.inference.part import Part
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.departures import of_plants, owner
from fitgrowth.models.base import StandingModel
from fitgrowth.models.noise import displaced, is_even


def _places(specification: Specification, part: Part) -> pd.Series:
    """For each of all the steps its row in the part, or NaN."""
    every, own = (
        pd.MultiIndex.from_frame(steps.frame[["plot", "start"]])
        for steps in (specification.all_steps, part.likelihood.steps)
    )
    return pd.Series(at := own.get_indexer(every)).where(at >= 0)


def on_all_steps(specification: Specification, locals_: Sequence[Floats]) -> dict[str, Floats]:
    """Each part's values, with `all_steps` as the last axis.

    A step that gave no residual has NaN for a parameter of its own. One that is left out of
    the survival part has an a_m of -inf, or of inf if all its plants died.
    """
    frame = specification.all_steps.frame
    found: dict[str, Any] = {}
    for part, local in reversed(list(zip(specification.parts, locals_, strict=True))):
        at = _places(specification, part)
        in_plot = at.groupby(frame["plot"]).transform("first")
        for column, parameter in enumerate(part.likelihood.parameters):
            rows = (at if parameter.per_step else in_plot).fillna(-1).to_numpy(dtype=int)
            absent = np.nan if owner(parameter) is parameter else 0.0
            values = np.where(rows < 0, absent, local[..., rows, column])
            found[parameter.name] = np.abs(values) if is_even(parameter) else values
    if specification.model.mortality:
        blank = np.full((*locals_[0].shape[:-2], len(frame)), np.nan)
        level, slope = found.get("a_m", blank), found.get("b_m", blank)
        certain = np.where(specification.fates["dead"] > 0, np.inf, -np.inf)
        found["a_m"] = np.where(np.isnan(level), certain, level)
        found["b_m"] = np.nan_to_num(slope)
        if specification.model.mortality.crowding:
            found["crowding_m"] = np.nan_to_num(found.get("crowding_m", blank))
    return found


def params(
    specification: Specification, locals_: Sequence[Floats], plot: object, group: object
) -> dict[str, Any]:
    """One plot's values, with an array for a parameter that changes from step to step."""
    plots, model = specification.all_steps.frame["plot"], specification.model
    if plot is not None and label(plot) not in set(plots):
        raise FitError(unknown("plot", label(plot), plots.unique()))
    chosen = slice(None) if plot is None else (plots == label(plot)).to_numpy()
    levels = everywhere = on_all_steps(specification, locals_)
    for part in specification.parts:
        if part.likelihood.departures:
            traits = _traits(specification, part, group, chosen)
            everywhere = of_plants(everywhere, part.likelihood.departures, traits)
    found = {}
    for parameter in specification.parameters:
        level, values = levels[parameter.name][chosen], everywhere[parameter.name][chosen]
        if not parameter.per_step and not _is_one(level):
            raise FitError(
                f"{parameter.name} differs between plots. Choose one with plot=: "
                f"{listing(map(repr, plots.unique()))}."
            )
        single = _is_one(values) and not parameter.per_step
        found[parameter.name] = values[0].item() if single else values
    if isinstance(model, StandingModel):
        found |= {name: np.asarray(value).item() for name, value in model.derived(found).items()}
    return {name: value for name, value in found.items() if name not in displaced(model)}


def _is_one(values: Floats) -> bool:
    return bool(np.allclose(values, values[0], rtol=1e-9, atol=0))


def _traits(specification: Specification, part: Part, group: object, chosen: Any) -> Floats:
    """For each of all the steps: its own traits, and the group's where its plants differ."""
    steps, at = part.likelihood.steps, _places(specification, part).ffill().bfill().astype(int)
    columns = []
    for name, term in part.design.terms.items():
        if not (fitted := term.regression) or not term.departures:
            continue
        first = fitted.cells[steps.offsets[:-1]]
        cells = first[at]
        if (fitted.cells != first[steps.step]).any():
            own = np.unique(fitted.cells[np.isin(steps.step, at[chosen])])
            names = {fitted.labels[cell]: cell for cell in own}
            if group is None or label(group) not in names:
                raise FitError(
                    f"{name} differs between plants. Choose one kind with group=: "
                    f"{listing(map(repr, names), 12)}."
                )
            cells = np.full(len(at), names[label(group)])
        columns.append(fitted.traits[cells])
    return np.hstack(columns)
