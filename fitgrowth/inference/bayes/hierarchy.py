"""Which parameters of a posterior vary between replicate plots by default."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fitgrowth.errors import counted
from fitgrowth.inference.mle.planner import check_replicate
from fitgrowth.inference.plan import Choice, Topic
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.submodel import Submodel

MOST_EFFECTS = 240
"""With more values of plots, sampling is slow, and the plots are enough for a sandwich."""


def hierarchical(asked: Specification, undetermined: Collection[str] = ()) -> Specification:
    """Return the specification with random effects for the parameters that replicate plots share.

    It is unchanged if `varying` was given, or if plots are not the unit of replication. The
    parameters of the curve's shape do not vary if the fit leaves them `undetermined`.
    """
    check_replicate(asked)
    if asked.varying or asked.replicate not in ("auto", "plot"):
        return asked
    taken = {parameter.name for parameter in asked.parameters}
    names = [n for each in asked.submodels for n in each.replicated if f"{n}_sd" not in taken]
    reason = "The data do not determine it for a whole group, and still less for one plot."
    unable = {name: reason for name in shape_parameters(asked.growth) if name in undetermined}
    pooled = {n: why for n, why in (unable | _unable_to_vary(asked.growth)).items() if n in names}
    if (len(names) - len(pooled)) * asked.all_steps.frame["plot"].nunique() > MOST_EFFECTS:
        reason = "The plots are so many that clustering by plot does as well, and is much faster."
        pooled = dict.fromkeys(names, reason) | pooled
    names = [name for name in names if name not in pooled]
    sampled = replace(asked, varying=names) if names else asked
    reason = "Replicate plots share it, so it is weighed against the spread between them."
    choices = [Choice(Topic.RANDOM_EFFECT, name, "plot", reason) for name in names]
    choices += [Choice(Topic.POOLED, name, "plot", why) for name, why in pooled.items()]
    return sampled.planned(
        [
            submodel.choosing(*(c for c in choices if c.subject in submodel.design.terms))
            for submodel in sampled.submodels
        ]
    )


def shape_parameters(growth: Submodel) -> list[str]:
    """Return the parameters by which growth slows as the stand grows, such as the final size."""
    return list(growth.likelihood.model.without_time_course(growth.likelihood.steps))


def _unable_to_vary(growth: Submodel) -> dict[str, str]:
    """Return the parameters that one plot cannot have its own value of, with the reasons."""
    model, steps = growth.likelihood.model, growth.likelihood.steps
    if growth.likelihood.own_variance:
        reason = "A plot's own values could take the variance of growth below 0."
        return dict.fromkeys(growth.replicated, reason)
    if not (shape := shape_parameters(growth)):
        return {}
    curve = [n for n in (model.drift and model.drift.pace, *shape) if n in growth.design.terms]
    # Each step of a plot gives one pace, and the random effect of the interval takes one of those.
    number = int(np.median(np.bincount(steps.plot)))
    reason = f"With {counted(number, 'step')} in a plot, its own value is not estimable."
    return dict.fromkeys(curve[number - ("shared_sd" in growth.design.terms) :], reason)
