"""Reading a saved result."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitgrowth.census.census import Census
from fitgrowth.errors import FitgrowthError, FitgrowthWarning
from fitgrowth.inference.fit import Fit
from fitgrowth.inference.intervals import JUDGED, judged
from fitgrowth.inference.question import Question
from fitgrowth.inference.result import Result
from fitgrowth.inference.search import Search
from fitgrowth.inference.standing import ask
from fitgrowth.inference.varying import with_effects
from fitgrowth.likelihood.formulas import Regression
from fitgrowth.models.base import Model
from fitgrowth.views.saved import FORMAT, VERSION, models
from fitgrowth.views.saved.frames import from_dataset, from_text

Groups = dict[str, xr.Dataset]
_HDF5 = b"\x89HDF\r\n\x1a\n"


def load(path: str | PathLike[str], *, model: Model | None = None) -> Any:
    """The `Fit` or `Posterior` that `save` wrote. Nothing in the file is run as code.

    Args:
        path: The file.
        model: A model of your own, if its class is not yet defined or holds more than numbers.
    """
    path = Path(path).expanduser()
    version, groups = _read(path)
    try:
        about = from_text(groups["about"]["json"])
        if version == 1:
            _from_version_1(about)
        question = _question(about, groups, model or models.rebuild(about["model"]))
        result = (_fit if about["kind"] == "fit" else _posterior)(question, about, groups)
        _check_values(result, groups["values"], path)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        hint = "Check model=, or save it again." if model else "Save it again."
        raise FitgrowthError(f"{path} is not a whole result ({error!r}). {hint}") from None
    result.warnings, result.versions = about["warnings"], about["versions"]
    result._loaded_from = (str(path.resolve()),)
    if isinstance(result, Fit):
        _compare_logliks(result, sum(found["loglik"] for found in about["searches"]))
    return result


def _from_version_1(about: dict[str, Any]) -> None:
    """Every increment was a replicate, and a fit had no random effects."""
    about["question"]["replicate"] = "increment"
    for search in about.get("searches", []):
        search |= {"replicate": "increment", "sds": {}}


def _read(path: Path) -> tuple[int, Groups]:
    foreign = FitgrowthError(f"{path} is not a saved result. Give a file that result.save wrote.")
    try:
        with path.open("rb") as stream:
            start = stream.read(len(_HDF5))
    except OSError as error:
        raise FitgrowthError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    if not _HDF5.startswith(start):
        raise foreign
    import h5py

    try:
        with h5py.File(path) as file:
            kind, version = file.attrs.get("format"), np.ravel(file.attrs.get("format_version", 0))
        if np.ravel(kind).astype(str).tolist() != [FORMAT]:
            raise foreign
        if version[0] > VERSION:
            raise FitgrowthError(
                f"{path} has format version {version[0]}, from a newer fitgrowth, and this one "
                f"reads up to {VERSION}. Upgrade fitgrowth."
            )
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        return int(version[0]), groups
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError):
        raise FitgrowthError(
            f"{path} is damaged or cut short. Copy it again, or save the result anew."
        ) from None


def _question(about: dict[str, Any], groups: Groups, model: Model) -> Question:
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
    question = ask(census, model, **about["question"], regressions=regressions)
    if hasattr(question.likelihood, "nodes"):
        question.likelihood.nodes = about["nodes"]
    return question


def _fit(question: Question, about: dict[str, Any], groups: Groups) -> Fit:
    searches = []
    for part, saved in zip(question.parts, about["searches"], strict=True):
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
    return Fit(question, searches, table, about["level"], about["intervals"], [])


def _posterior(question: Question, about: dict[str, Any], groups: Groups) -> Result:
    from fitgrowth.inference.bayes.posterior import Draws, Posterior, Settings

    searched = groups["coefficients"]
    draws = Draws(
        groups["posterior"],
        groups["sample_stats"],
        [searched[f"part_{i}"].to_numpy() for i in range(len(question.parts))],
        searched["log_prior"].to_numpy(),
    )
    return Posterior(
        question, draws, about["priors"], about["level"], Settings(**about["settings"])
    )


def _check_values(result: Result, saved: xr.Dataset, path: Path) -> None:
    """The coefficients must mean what they meant when they were saved."""
    for i, values in enumerate(result._typical()):
        if not np.allclose(values[0], saved[f"part_{i}"], rtol=1e-5, atol=1e-300):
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
