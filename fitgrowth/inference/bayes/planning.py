"""The plan of a posterior: which parameters vary between plots, and the fit that it starts from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitgrowth.errors import counted, listing
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.intervals import traced_intervals
from fitgrowth.inference.mle.planner import check_replicate, plan_and_estimate, wald_intervals
from fitgrowth.inference.plan import Choice, Topic
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.submodel import Submodel

MOST_EFFECTS = 240
"""With more values of plots, sampling is slow, and the plots are enough for a sandwich."""


def hierarchical(asked: Specification) -> Specification:
    """Return the specification with random effects for the parameters that replicate plots share.

    It is unchanged if `varying` was given, or if plots are not the unit of replication.
    """
    check_replicate(asked)
    if asked.varying or asked.replicate not in ("auto", "plot"):
        return asked
    taken = {parameter.name for parameter in asked.parameters}
    names = [n for each in asked.submodels for n in each.replicated if f"{n}_sd" not in taken]
    pooled = {name: why for name, why in _unable_to_vary(asked.growth).items() if name in names}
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


def _unable_to_vary(growth: Submodel) -> dict[str, str]:
    """Return the parameters that one plot cannot have its own value of, with the reasons."""
    model, steps = growth.likelihood.model, growth.likelihood.steps
    if growth.likelihood.own_variance:
        reason = "A plot's own values could take the variance of growth below 0."
        return dict.fromkeys(growth.replicated, reason)
    if not (shape := model.without_time_course(steps)):
        return {}
    curve = [n for n in (model.drift and model.drift.pace, *shape) if n in growth.design.terms]
    # Each step of a plot gives one pace, and the random effect of the interval takes one of those.
    number = int(np.median(np.bincount(steps.plot)))
    reason = f"With {counted(number, 'step')} in a plot, its own value cannot be told from chance."
    return dict.fromkeys(curve[number - ("shared_sd" in growth.design.terms) :], reason)


class FirstFit(NamedTuple):
    """What a posterior takes from the fit of the same call.

    Attributes:
        undetermined: Each parameter of the model, with a group, whose interval is open in the fit.
    """

    estimates: list[Estimate]
    undetermined: list[tuple[str, str]]


def first_fit(asked: Specification, sampled: Specification, level: float) -> FirstFit:
    """Fit what was asked, with the coefficients of the model that is sampled."""
    if (size := sampled.plan.reference_size) != asked.plan.reference_size:
        asked = replace(asked, reference_size=size)
    estimates = plan_and_estimate(asked)[1]
    return FirstFit(estimates, [row for each in estimates for row in _undetermined(each, level)])


def _undetermined(estimate: Estimate, level: float) -> list[tuple[str, str]]:
    parameters = estimate.submodel.likelihood.model.parameters
    profiled = [parameter.name for parameter in parameters if not parameter.per_step]
    others = [name for name in estimate.design.terms if name not in profiled]
    choices = [Choice(Topic.INTERVALS, name, "curvature", "") for name in others]
    choices += wald_intervals(estimate.submodel, "profile")
    intervals = traced_intervals(estimate.choosing(*choices), level)
    if not intervals.estimate.converged:
        return []
    table = intervals.table()
    table = table[~table["identified"] & table["parameter"].isin([p.name for p in parameters])]
    return list(zip(table["parameter"], table["group"], strict=True))


def after_the_fit(sampled: Specification, estimates: Sequence[Estimate]) -> Specification:
    """Return the specification with the fit's units of replication, solver and any crowding.

    What the fit holds or limits for want of steps stays free, and rests on its prior.
    """

    def joined(submodel: Submodel, estimate: Estimate) -> Submodel:
        topics = Topic.REPLICATE, Topic.UNIDENTIFIED
        choices = (c._replace(warning="") for c in estimate.plan.choices if c.topic in topics)
        return replace(submodel.choosing(*choices), likelihood=estimate.submodel.likelihood)

    deaths = sampled.survival
    sampled = sampled.with_growth(joined(sampled.growth, estimates[0]), estimates[0].step_params)
    if deaths is None or sampled.survival is None:
        return sampled
    survival = replace(sampled.survival, choices=deaths.choices)
    return sampled.planned([sampled.growth, joined(survival, estimates[1])])


def warnings(sampled: Specification, estimates: Sequence[Estimate]) -> list[str]:
    """Return what the fit shows that must be kept in mind in reading the posterior."""
    messages = []
    if names := sampled.plan.unidentified:
        messages.append(
            f"There are too few steps ({len(sampled.steps)}) or ages for the shape of the curve, "
            f"so these rest on their priors: {listing(names)}. {sampled.model.remedy()}"
        )
    if names := [n for each in estimates for n in each.plan.varying if n not in sampled.varying]:
        messages.append(
            f"The plots differ in {listing(names)}, which can distort the estimates. They do not "
            f"vary here by default. Give varying={[*sampled.varying, *names]}."
        )
    for estimate in (each for each in estimates if each.replicate != "increment"):
        if not estimate.converged:
            messages.append(
                "The fit whose robust covariance widens these intervals did not converge, so "
                f"their widths are rough. {estimate.submodel.likelihood.model.remedy()}"
            )
        if untested := [c for c in estimate.plan.choices if c.topic is Topic.UNTESTED]:
            messages.append(
                f"{untested[0].reason} So differences in {listing(c.subject for c in untested)} "
                "between the plants of a plot cannot be trusted. Use per_step=False."
            )
    return messages
