"""The same fit without vigour or neighbours, whose asymmetry answers the paper's question."""

from dataclasses import replace

from fitgrowth.errors import FitError
from fitgrowth.inference.mle.fit import Fit, answer
from fitgrowth.inference.mle.no_neighbours import without_map
from fitgrowth.inference.result import Result
from fitgrowth.models.individual import ABSENT, Noise
from fitgrowth.models.spatial import is_spatial


def size_alone(result: Result) -> Fit | None:
    """None unless the result has vigour, and the simpler fit can be made."""
    asked = result._specification
    if asked.kind.vigour and "size alone" not in result._kept:
        fixed = {n: v for n, v in asked.fixed.items() if n not in ABSENT and n != "sigma"}
        simpler = replace(asked, noise=Noise(asked.kind.shared), fixed=fixed, replicate="auto")
        try:
            result._kept["size alone"] = answer(simpler, level=result.level)
        except FitError:
            result._kept["size alone"] = None
    return result._kept.get("size alone")


def without_neighbours(result: Result) -> Fit | None:
    """None unless the model is spatial, and has a plain form."""
    if not is_spatial(result.model) or result.model.without_map() is None:
        return None
    return answer(without_map(result._specification), level=result.level, intervals="curvature")
