"""The model's rough values as coefficients to search from."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.steps import Steps
from fitgrowth.errors import FitError
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.likelihood.design import link
from fitgrowth.likelihood.objective import Objective
from fitgrowth.likelihood.observation_model import ObservationModel
from fitgrowth.likelihood.reference_size import to_published, to_reference, typical_size
from fitgrowth.models import individual
from fitgrowth.models.base import Start
from fitgrowth.models.values import in_rows

_SHIFTS = (1.5, 3, 5, 7, 10, 14, 20)
"""How far, in logs, a poor start is moved in search of a better one."""
_SHARES = ((0.2, 1.0, 0.15, 0.5, 0.4), (0.4, 5.0, 0.1, 0.2, 0.3), (0.05, 0.3, 0.3, 0.8, 0.5))


def starting_points(objective: Objective, groups: pd.Series) -> list[Floats]:
    """Return coefficients at which the model can be solved, each with its best sigma.

    The model's first start may come rescaled, and then comes last as it was.
    """
    rough = _rough_values(objective, groups, objective.likelihood.model.starts)
    improved = _scan(objective, rough[0])
    candidates = rough if np.array_equal(improved, rough[0]) else [improved, *rough[1:], rough[0]]
    starts = []
    for linked in candidates:
        squares = _squares(objective, linked)
        if np.isfinite(squares).all():
            starts.append(_with_sigma(objective, linked, squares, groups))
    if not starts:
        raise FitError(
            f"{objective.likelihood.model!r} cannot be solved on these data from any starting "
            "value: sizes run to zero or infinity. Check the values in fixed=, the units of size "
            "and time, and for a model of your own the start of each parameter."
        )
    return starts


def from_simpler(objective: Objective, best: Floats, other: Floats) -> list[Floats]:
    """Return three starts from two sets of coefficients that lack the `INDIVIDUAL` terms.

    Where the mean is wrong, each can lead to a peak of its own.
    """
    design, span = objective.design, individual.span(objective.likelihood.steps)
    starts = []
    for origin, (vigour, lasts, growth, error, sigma) in zip(
        (best, other, best), _SHARES, strict=True
    ):
        start = np.r_[origin, np.zeros(design.size - len(origin))]
        linked = design.linked(start)
        values = {
            "vigour_sd": vigour,
            "vigour_time": np.log(lasts * span),
            "growth_cv": growth,
            "error_sd": error * objective.likelihood.scales()["error_sd"],
            "tail_df": np.log(individual.TAIL_DF.start),
        }
        for i, name in enumerate(design.terms):
            linked[:, i] = values.get(name, linked[:, i] + (name == "sigma") * np.log(sigma))
        starts.append(design.project(linked))
    return starts


def at_the_corners(objective: Objective, best: Floats, groups: pd.Series) -> list[Floats]:
    """Return a start at each of the model's `corners`, with the noise and the exponent of size that
    are `best` so far.
    """
    design, likelihood, starts = objective.design, objective.likelihood, []
    model, unit = likelihood.model, likelihood.model.rate_unit()
    from_corner = [term.parameter in model.parameters for term in design.terms.values()]
    for linked in _rough_values(objective, groups, model.corners):
        if unit and {unit.rate, unit.exponent} <= design.terms.keys():
            size = _size_to_match(likelihood.steps)
            values = to_reference(model, likelihood.named(design.natural(linked)[0]), size)
            values[unit.exponent] = likelihood.named(design.step_params(best))[unit.exponent]
            step_params = in_rows(likelihood.parameters, to_published(model, values, size))
            linked = design.to_linked(step_params)
        starts.append(design.project(np.where(from_corner, linked, design.linked(best))))
    return starts


def in_another_form(estimate: Estimate, other: ObservationModel) -> Floats | None:
    """Return step parameters at which a typical plant grows in another form as it does in a fit.

    That is None unless the forms differ only in the effect of size.
    """
    ours = estimate.objective.likelihood
    same_names = [p.name for p in ours.parameters] == [p.name for p in other.parameters]
    if not (same_names and ours.model.rate_unit() and other.model.rate_unit()):
        return None
    step_params = estimate.design.step_params(estimate.design.of_groups(estimate.coefficients))
    size = _size_to_match(ours.steps)
    values = to_reference(ours.model, ours.named(step_params), size)
    return in_rows(other.parameters, to_published(other.model, values, size))


def _size_to_match(steps: Steps) -> float | None:
    """Return the size at which a plant must keep its rate when the effect of size changes.

    It is None if the fitted rate is that of a typical plant already.
    """
    return typical_size(steps) if steps.reference_size is None else None


def _rough_values(
    objective: Objective, groups: pd.Series, offer: Callable[[Steps], Sequence[Start]]
) -> list[Floats]:
    """Return the link values of each step, for each start that the model can `offer` a group."""
    steps, model = objective.likelihood.steps, objective.likelihood.model
    parameters = [term.parameter for term in objective.design.terms.values()]
    members = [(groups == group).to_numpy() for group in groups.unique()]
    offered = [
        [to_reference(model, start, steps.reference_size) for start in offer(steps.select(chosen))]
        for chosen in members
    ]
    rough = np.empty((max(map(len, offered)), len(steps), len(parameters)))
    for number, linked in enumerate(rough):
        for chosen, starts in zip(members, offered, strict=True):
            start = starts[number % len(starts)]
            for column, parameter in enumerate(parameters):
                linked[chosen, column] = link(parameter, start.get(parameter.name, parameter.start))
    low, high = np.reshape([objective.limits[p.name] for p in parameters], (-1, 2)).T
    return list(rough.clip(low, high))


def _squares(objective: Objective, linked: Floats) -> Floats:
    """Return each step's sum of squared residuals, or inf where it cannot be solved."""
    scores = objective.scores(objective.design.project(linked))
    return np.where(np.isfinite(scores.loglik), scores.squares, np.inf)


def _scan(objective: Objective, linked: Floats) -> Floats:
    """Rescale each positive parameter in turn, as a fixed value or an odd unit may demand."""
    residuals = objective.likelihood.counts
    for column, term in enumerate(objective.design.terms.values()):
        parameter = term.parameter
        if not parameter.positive or parameter not in objective.likelihood.model.parameters:
            continue
        shifts, misfits, (low, high) = [], [], objective.limits[parameter.name]
        unit = np.arange(linked.shape[1]) == column
        for shift in (0, *(sign * size for size in _SHIFTS for sign in (-1, 1))):
            moved = linked + shift * unit
            if shift and not low <= np.median(moved[:, column]) <= high:
                continue
            squares = _squares(objective, moved)
            shifts.append(shift)
            misfit = residuals * np.log(squares + 1e-300)
            misfits.append(misfit if parameter.per_step else misfit.sum(keepdims=True))
            if len(shifts) == 3 and (np.minimum(*misfits[1:]) > misfits[0] + 2).all():
                break
        linked = linked + np.array(shifts)[np.argmin(misfits, axis=0), None] * unit
    return linked


def _with_sigma(objective: Objective, linked: Floats, squares: Floats, groups: pd.Series) -> Floats:
    names = list(objective.design.terms)
    linked = linked.copy()
    if "sigma" in names:
        sums = pd.DataFrame({"squares": squares, "n": objective.likelihood.counts})
        sums = sums.groupby(groups.to_numpy()).transform("sum")
        variance = (sums["squares"] / sums["n"]).to_numpy()
        linked[:, names.index("sigma")] += np.log(variance + 1e-30) / 2
    return objective.design.project(linked)
