"""A specification, with its census and its model, as the parts of a saved file and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from fitgrowth.census.census import Census
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.standing_sizes import specify
from fitgrowth.likelihood.flow import TOLERANCE
from fitgrowth.likelihood.formulas import Regression
from fitgrowth.models.base import Model
from fitgrowth.storage import models
from fitgrowth.storage.frames import from_dataset

_ASKED = ("by", "formulas", "fixed", "noise", "replicate", "varying")
_FRAMES = ("table", "problems", "plots")


def to_record(specification: Specification) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes into the file's JSON, and its tables."""
    census = specification.census
    about = {
        "census": {
            f.name: getattr(census, f.name) for f in fields(census) if f.name not in _FRAMES
        },
        "model": models.describe(specification.model),
        "question": {name: getattr(specification, name) for name in _ASKED},
        "regressions": {name: fit._asdict() for name, fit in specification.regressions.items()},
        "nodes": getattr(specification.likelihood, "nodes", None),
        "tolerance": getattr(specification.likelihood, "tolerance", None),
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
        **about["census"] | {"files": tuple(about["census"]["files"])},
    )
    regressions = {}
    for name in about["question"]["formulas"]:
        found = about["regressions"].get(name)  # None for a mortality that nothing died for
        arrays = found and {key: np.array(found[key]) for key in ("basis", "to_named")}
        regressions[name] = found and Regression(**found | arrays)
    specification = specify(census, model, **about["question"], regressions=regressions)
    if hasattr(specification.likelihood, "nodes"):
        specification.likelihood.nodes = about["nodes"]
        specification.likelihood.tolerance = about.get("tolerance", TOLERANCE)
    return specification
