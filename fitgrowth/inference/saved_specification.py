"""A specification, with its census and its model, as the parts of a saved file and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from fitgrowth.census.census import Census
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import specify
from fitgrowth.likelihood.flow import TOLERANCE
from fitgrowth.likelihood.regression import Regression
from fitgrowth.models.base import Model
from fitgrowth.models.individual import Noise
from fitgrowth.storage import models
from fitgrowth.storage.frames import from_dataset

_ASKED = ("by", "formulas", "fixed", "noise", "replicate", "varying")
_ARRAYS = ("basis", "to_named", "cells", "traits", "centre")
_FRAMES = ("table", "problems", "plots")


def to_record(specification: Specification) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes into the file's JSON, and its tables."""
    census, noise = specification.census, specification.noise
    near = getattr(specification.likelihood, "near", None)
    about = {
        "census": {
            f.name: getattr(census, f.name) for f in fields(census) if f.name not in _FRAMES
        },
        "model": models.describe(specification.model),
        "question": {name: getattr(specification, name) for name in _ASKED}
        | {"noise": noise if isinstance(noise, str) else vars(noise)},
        "regressions": {n: fit._asdict() for n, fit in specification.regressions.items() if fit},
        "nodes": getattr(specification.likelihood, "nodes", None),
        "tolerance": getattr(specification.likelihood, "tolerance", None),
        "cutoff": near and near.pairs.cutoff,
        "crowding": specification.crowding,
    }
    return about, {
        "census_table": census.table,
        "census_problems": census.problems,
        "census_plots": census.plots.reset_index(),
    }


def from_record(about: Mapping[str, Any], groups: Mapping[str, Any], model: Model) -> Specification:
    census = Census(
        table=from_dataset(groups["census_table"]),
        problems=from_dataset(groups["census_problems"]),
        plots=from_dataset(groups["census_plots"]).set_index("plot"),
        **about["census"]
        | {name: tuple(about["census"].get(name, ())) for name in ("files", "position")},
    )
    asked = dict(about["question"])
    asked["noise"] = asked["noise"] if isinstance(asked["noise"], str) else Noise(**asked["noise"])
    # A mortality that nothing died for has no regression, and its formula must still not be run.
    regressions: dict[str, Any] = dict.fromkeys(asked["formulas"])
    for name, found in about["regressions"].items():
        arrays = {key: np.array(found[key]) for key in _ARRAYS if found.get(key) is not None}
        regressions[name] = Regression(**found | arrays)
    specification = specify(census, model, **asked, regressions=regressions, trusted=False)
    if hasattr(specification.likelihood, "nodes"):
        specification.likelihood.nodes = about["nodes"]
        specification.likelihood.tolerance = about.get("tolerance", TOLERANCE)
        if near := specification.likelihood.near:
            specification.likelihood.near = near.cut_at(about["cutoff"])
    if about.get("crowding") is not None:
        specification.hold_crowding(np.array(about["crowding"]))
    return specification
