"""Reading a saved result."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitgrowth.census.harvest import Harvest
from fitgrowth.errors import FitgrowthError, FitgrowthWarning
from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.inference.mle.fit import Fit
from fitgrowth.inference.mle.intervals import JUDGED, judged
from fitgrowth.inference.mle.plot_effects import with_effects
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.result import Result
from fitgrowth.inference.saved_specification import from_record
from fitgrowth.inference.specification import Specification
from fitgrowth.models.base import Model
from fitgrowth.storage import models
from fitgrowth.storage.frames import from_dataset, from_text
from fitgrowth.storage.netcdf import Groups, read


def load(path: str | PathLike[str], *, model: Model | None = None) -> Any:
    """The `Fit`, `Posterior` or `YieldFit` that `save` wrote. Nothing in the file is run as code.

    Args:
        path: The file.
        model: A model of your own, if its class is not yet defined or holds more than numbers.
    """
    path = Path(path).expanduser()
    version, groups = read(path)
    try:
        about = from_text(groups["about"]["json"])
        if about["kind"] == "yield":
            return _yield(about, groups, path)
        if version == 1:
            _from_version_1(about)
        specification = from_record(about, groups, model or models.rebuild(about["model"]))
        result = (_fit if about["kind"] == "fit" else _posterior)(specification, about, groups)
        _check_values(result, groups["values"], path)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        hint = "Check model=, or save it again." if model else "Save it again."
        raise FitgrowthError(f"{path} is not a whole result ({error!r}). {hint}") from None
    result.warnings, result.versions = about["warnings"], about["versions"]
    result.loaded_from = path.resolve()
    if isinstance(result, Fit):
        _compare_logliks(result, sum(found["loglik"] for found in about["searches"]))
    return result


def _yield(about: dict[str, Any], groups: Groups, path: Path) -> YieldFit:
    """It is fitted again, which takes a moment, and keeps the intervals that it was saved with."""
    harvest = about["harvest"] | {"files": tuple(about["harvest"]["files"])}
    fit = YieldFit(Harvest(from_dataset(groups["harvest"]), **harvest), **about["settings"])
    vars(fit).update(
        _table=from_dataset(groups["summary"]),
        versions=about["versions"],
        loaded_from=path.resolve(),
    )
    return fit


def _from_version_1(about: dict[str, Any]) -> None:
    """Every increment was a replicate, and a fit had no random effects."""
    about["question"]["replicate"] = "increment"
    for search in about.get("searches", []):
        search |= {"replicate": "increment", "sds": {}}


def _fit(specification: Specification, about: dict[str, Any], groups: Groups) -> Fit:
    searches = []
    for part, saved in zip(specification.parts, about["searches"], strict=True):
        objective, at = (
            part.objective(**saved["held"]),
            np.array(saved["coefficients"], dtype=float),
        )
        if saved["sds"]:
            objective = with_effects(objective, saved["sds"], at)
        best = objective(at)
        starts = [np.array(start, dtype=float) for start in saved["starts"]]
        searches.append(
            Search(
                objective,
                best,
                saved["converged"],
                starts,
                [(best.coefficients, best.value)],
                saved["small_sample"],
                saved["untold"],
                replicate=saved["replicate"],
            )
        )
    table, last = from_dataset(groups["summary"]), searches[-1].objective.design.terms
    if "replicate" not in table:  # version 1
        owners = (searches[-1 if name in last else 0] for name in table["parameter"])
        table[JUDGED] = pd.DataFrame(
            [judged(found, None, 1, 1) for found in owners], columns=JUDGED
        )
    return Fit(specification, searches, table, about["level"], about["intervals"], [])


def _posterior(specification: Specification, about: dict[str, Any], groups: Groups) -> Result:
    from fitgrowth.inference.bayes.draws import Draws
    from fitgrowth.inference.bayes.posterior import Posterior, Settings

    searched = groups["coefficients"]
    draws = Draws(
        groups["posterior"],
        groups["sample_stats"],
        [searched[f"part_{i}"].to_numpy() for i in range(len(specification.parts))],
        searched["log_prior"].to_numpy(),
    )
    return Posterior(
        specification, draws, about["priors"], about["level"], Settings(**about["settings"])
    )


def _check_values(result: Result, saved: xr.Dataset, path: Path) -> None:
    """The coefficients must mean what they meant when they were saved."""
    for i, values in enumerate(result._typical()):
        # Older files have a last column of zeros in a part that has no noise.
        kept = saved[f"part_{i}"][:, : values.shape[-1]]
        if not np.allclose(values[0], kept, rtol=1e-5, atol=1e-300):
            raise FitgrowthError(
                f"The values in {path} are not those of {result.model!r}. Give the model that was "
                "fitted, with model=."
            )


def _compare_logliks(fit: Fit, saved: float) -> None:
    if not np.isclose(fit.loglik, saved, rtol=1e-7, atol=0.01):
        fit.warnings.append(
            f"The log-likelihood was {saved:.2f} when this fit was saved, and is now "
            f"{fit.loglik:.2f}, so the model has changed. Fit it again."
        )
        warnings.warn(fit.warnings[-1], FitgrowthWarning, stacklevel=3)
