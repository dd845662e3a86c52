"""A specification, with its census and its model, as the parts of a saved file and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitgrowth.census.covariates import describes
from fitgrowth.census.table.cells import label
from fitgrowth.inference.plan import SOLVER_TOPICS, Choice, Plan, Topic
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import specify
from fitgrowth.likelihood.regression import Regression
from fitgrowth.models.base import Model
from fitgrowth.models.individual import Noise
from fitgrowth.storage import censuses, models

_ASKED = ("by", "formulas", "fixed", "noise", "replicate", "varying")
_ARRAYS = ("basis", "to_named", "cells", "design_rows", "centre")


def to_record(specification: Specification) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what goes into the file's JSON, and its tables."""
    (census, tables), noise = censuses.to_record(specification.census), specification.noise
    about = {
        "census": census,
        "model": models.describe(specification.model),
        "question": {name: getattr(specification, name) for name in _ASKED}
        | {"noise": noise if isinstance(noise, str) else vars(noise)},
        "regressions": {n: fit._asdict() for n, fit in specification.evaluated_regressions.items()},
        "plan": [[choice.topic.name, *choice[1:]] for choice in specification.plan.choices],
        "crowding": specification.crowding,
        "plot_groups": specification.plot_groups,
    }
    return about, tables


def from_record(about: Mapping[str, Any], groups: Mapping[str, Any], model: Model) -> Specification:
    census = censuses.from_record(about["census"], groups)
    asked = dict(about["question"])
    asked["noise"] = asked["noise"] if isinstance(asked["noise"], str) else Noise(**asked["noise"])
    # A mortality that nothing died for has no regression, and its formula must still not be run.
    regressions: dict[str, Any] = dict.fromkeys(asked["formulas"])
    for name, saved in about["regressions"].items():
        arrays = {key: np.array(saved[key]) for key in _ARRAYS if saved.get(key) is not None}
        regressions[name] = Regression(**saved | arrays)
    plan = Plan()._with(*(Choice(Topic[topic], *rest) for topic, *rest in about["plan"]))
    options = {"regressions": regressions, "trusted": False, "reference_size": plan.reference_size}
    specification = specify(census, model, **asked, **options, plot_groups=about.get("plot_groups"))
    if about.get("crowding") is not None:
        specification = specification.with_crowding(np.array(about["crowding"]))
    if about.get("plan_is_partial"):
        return _with_older_plan(specification, plan)
    return specification.planned([submodel.under(plan) for submodel in specification.submodels])


def _with_older_plan(specification: Specification, saved: Plan) -> Specification:
    """Return the specification with the choices of an older file, and those that it did
    not keep.
    """
    if specification.grouping:
        by = [
            name
            for name in specification.grouping
            if describes(specification.census, name) == "plot"
        ]
        columns = [specification.census.covariate(name).map(label) for name in by]
        labels = map(", ".join, zip(*columns, strict=True))
        groups = dict(zip(specification.census.plots.index, labels, strict=False)) or None
        crowding, specification = specification.crowding, replace(specification, plot_groups=groups)
        specification = specification.with_crowding(crowding)
    submodels, solved = [], specification.likelihood.accuracy is not None
    for submodel in specification.submodels:
        known = {
            (choice.topic, choice.subject, str(choice.value)) for choice in submodel.choices.choices
        }
        choices = [
            choice
            for choice in saved.choices
            if (choice.topic, choice.subject, str(choice.value)) not in known
            and (choice.topic is not Topic.HELD or choice.subject in submodel.free_design.terms)
            and (choice.topic not in SOLVER_TOPICS or solved)
        ]
        submodels.append(submodel.under(submodel.choices._with(*choices)))
    return specification.planned(submodels)
