"""A projection's time, cut at every census and report, with the parameter values of each piece."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats, Ints
from fitgrowth.errors import FitError
from fitgrowth.forward import mean_field
from fitgrowth.forward.mean_field import Stretches
from fitgrowth.inference.specification import Specification
from fitgrowth.models.growth import DiffusionModel
from fitgrowth.models.noise import NOISE
from fitgrowth.models.values import in_rows

_MOST_STEPS_AHEAD = 2000


class Schedule(NamedTuple):
    """The first stretch has no length, and stands for the start."""

    stretches: Stretches
    reports: Ints
    outlasts_census: bool


def schedule(
    specification: Specification,
    own: Ints,
    begin: float,
    when: Floats,
    values: dict[str, Floats],
    has_estimate: bool,
    rng: np.random.Generator,
) -> Schedule:
    """For the plot whose steps are `own`. Steps to come are as long as its last."""
    model, steps = specification.model, specification.all_steps
    continuous = not isinstance(model, DiffusionModel) or model.continuous
    if continuous and model.mortality and model.mortality.rates == "interval":
        raise FitError(
            "Interval mortality is no rate of this model's forward equation. Fit with "
            "Mortality(rates='instantaneous')."
        )
    frame = steps.frame.iloc[own]
    last, length = frame["end"].iloc[-1], frame["duration"].iloc[-1]
    ahead = max(0, int(np.ceil((when[-1] - last) / length - 1e-9)))
    if ahead > _MOST_STEPS_AHEAD:
        raise FitError(
            f"The time {when[-1]:g} is {ahead:,} steps after the last census, at {last:g}. Give "
            "times in the unit and from the origin of census.table."
        )
    starts = np.r_[frame["start"], last + length * np.arange(ahead)]
    durations = np.r_[frame["duration"], np.full(ahead, length)]
    cuts = np.unique(np.r_[begin, starts[(starts > begin) & (starts < when[-1])], when])
    opens = np.r_[begin, cuts[:-1]]
    step = (np.searchsorted(starts, opens, "right") - 1).clip(0)

    # A step that gave no residual takes its coefficients from the nearest one that did.
    fitted = pd.Series(own).where(steps.residuals[own] > 0).ffill().bfill().to_numpy(dtype=int)
    source = np.minimum(step, len(own) - 1)
    named: dict[str, Any] = {
        p.name: values[p.name][:, fitted[source]] for p in (*model.parameters, *NOISE)
    }
    for name, absent in ("a_m", -np.inf), ("b_m", 0.0):
        named[name] = values[name][:, own[source]] if model.mortality else absent
    rows = in_rows(mean_field.parameters(model), named)
    effects = values["shared_sd"][:, fitted[:1]] * rng.standard_normal((len(rows), len(starts)))
    effects[:has_estimate] = 0

    sizes = pd.DataFrame(
        {
            "low": np.fmin(steps.size, steps.end),
            "high": np.fmax(steps.size, steps.end),
            "first": steps.size,
        }
    )
    by_step = any(parameter.per_step for parameter in model.parameters)
    seen = (
        sizes.groupby(steps.step)
        .agg({"low": "min", "high": "max", "first": "max"})
        .to_numpy(copy=True)
    )
    if not by_step:
        seen[:] = seen[own, 0].min(), seen[own, 1].max(), seen[own, 1].max()
    seen = seen[fitted[source]]
    stretches = Stretches(
        values=rows,
        speed=np.exp(effects[:, step]),
        length=cuts - opens,
        since=opens - starts[step],
        duration=durations[step],
        seen=seen,
    )
    return Schedule(stretches, np.searchsorted(cuts, when), ahead > 0)
