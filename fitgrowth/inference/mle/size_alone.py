"""The same fit without vigour or neighbours, whose asymmetry answers the paper's question."""

from dataclasses import replace

from fitgrowth.errors import FitError
from fitgrowth.inference.mle.fit_result import Fit, answer
from fitgrowth.inference.mle.no_neighbours import without_map
from fitgrowth.inference.result import Result
from fitgrowth.models.individual import ABSENT, Noise
from fitgrowth.models.spatial import spatial_terms


def size_alone(result: Result) -> Fit | None:
    """Return the fit without vigour, or None if the result has none or that fit fails."""
    asked = result._specification
    if asked.kind.vigour and "size alone" not in result._cache:
        fixed = {n: v for n, v in asked.fixed.items() if n not in ABSENT and n != "sigma"}
        simpler = replace(asked, noise=Noise(asked.kind.shared), fixed=fixed, replicate="auto")
        try:
            result._cache["size alone"] = answer(simpler, level=result.level)
        except FitError:
            result._cache["size alone"] = None
    return result._cache.get("size alone")


def without_neighbours(result: Result) -> Fit | None:
    """Return the fit without neighbours, or None unless the model has such a form."""
    if spatial_terms(result.model).without_map() is None:
        return None
    return answer(without_map(result._specification), level=result.level, intervals="curvature")
