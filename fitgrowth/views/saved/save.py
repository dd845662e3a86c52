"""Writing a fit or a posterior."""

from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fitgrowth.inference.fit import Fit
from fitgrowth.inference.result import Result
from fitgrowth.views.output import check_writable, replacing
from fitgrowth.views.saved import FORMAT, VERSION, models
from fitgrowth.views.saved.frames import to_dataset, to_text

_ASKED = ("by", "formulas", "fixed", "noise", "replicate", "varying")
FRAMES = ("table", "problems", "plots")


def save(result: Result, path: str | PathLike[str]) -> None:
    path, census, question = Path(path).expanduser(), result.census, result._question
    check_writable(path, census.files)
    about, groups = _of_fit(result) if isinstance(result, Fit) else _of_posterior(result)
    about |= {
        "census": {f.name: getattr(census, f.name) for f in fields(census) if f.name not in FRAMES},
        "model": models.describe(result.model),
        "question": {n: getattr(question, n) for n in _ASKED},
        "regressions": {name: found._asdict() for name, found in question.regressions.items()},
        "nodes": getattr(question.likelihood, "nodes", None),
        "level": result.level,
        "warnings": result.warnings,
        "versions": result.versions,
    }
    groups |= {
        "about": xr.Dataset({"json": to_text(about)}),
        "census_table": to_dataset(census.table),
        "census_problems": to_dataset(census.problems),
        "census_plots": to_dataset(census.plots.reset_index()),
        "values": xr.Dataset(
            {
                f"part_{i}": ((f"step_{i}", f"parameter_{i}"), values[0])
                for i, values in enumerate(result._typical())
            }
        ),
    }
    encoding = {
        f"/{group}": {
            name: {"zlib": True, "complevel": 1, "fletcher32": True}
            for name, values in dataset.items()
            if values.size
        }
        for group, dataset in groups.items()
    }
    root = xr.Dataset(attrs={"format": FORMAT, "format_version": VERSION})
    with replacing(path) as temporary:
        tree = xr.DataTree.from_dict({"/": root, **groups})
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def _of_fit(fit: Fit) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    searches = [
        {
            "coefficients": found.best.coefficients,
            "loglik": found.best.loglik,
            "held": found.objective.design.held,
            "converged": found.converged,
            "starts": np.array(found.starts),
            "small_sample": found.small_sample,
            "untold": found.untold,
            "replicate": found.replicate,
            "sds": found.objective.design.effects.sds,
        }
        for found in fit._searches
    ]
    about = {"kind": "fit", "intervals": fit._intervals, "searches": searches}
    return about, {"summary": to_dataset(fit._table)}


def _of_posterior(post: Any) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    draws, axes = post._draws, ("chain", "draw")
    searched = {
        f"part_{i}": ((*axes, f"coefficient_{i}"), values)
        for i, values in enumerate(draws.coefficients)
    }
    about = {
        "kind": "posterior",
        "priors": post.priors.to_dict(),
        "settings": post._settings._asdict(),
    }
    return about, {
        "posterior": draws.variables.drop_encoding(),
        "sample_stats": draws.statistics.drop_encoding(),
        "coefficients": xr.Dataset(searched | {"log_prior": (axes, draws.log_prior)}),
    }
