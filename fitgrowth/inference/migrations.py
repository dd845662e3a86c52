"""The JSON of a saved result, brought from an older format version to the present one."""

import copy
from typing import Any

from fitgrowth.inference.plan import CHI_SQUARED, GROWTH, MORTALITY, SMALL_SAMPLE, Topic
from fitgrowth.likelihood.kernel import TIGHTEST_TOLERANCE

_AS_SAVED = "As in the saved file, whose format has no reasons."


def migrated(about: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the JSON of a fit or a posterior, as the present format version has it."""
    about = copy.deepcopy(about)
    if version < 2:
        _from_version_1(about)
    if version < 5:
        _from_version_4(about)
    return about


def _from_version_1(about: dict[str, Any]) -> None:
    """Make every increment a replicate, and give a fit no random effects."""
    about["question"]["replicate"] = "increment"
    for search in about.get("searches", []):
        search |= {"replicate": "increment", "sds": {}}


def _from_version_4(about: dict[str, Any]) -> None:
    """Build a plan from the saved searches, with no reference size."""
    if about["kind"] == "posterior":  # which took every increment as independent
        about["question"]["replicate"] = "increment"
    for regression in about["regressions"].values():
        regression["design_rows"] = regression.pop("traits", None)
    about["estimates"] = about.pop("searches", [])
    choices = [
        (Topic.TOLERANCE, GROWTH, about.get("tolerance", TIGHTEST_TOLERANCE)),
        (Topic.NODES, GROWTH, about["nodes"]),
        (Topic.CUTOFF, GROWTH, about.get("cutoff")),
    ]
    for name, search in zip((GROWTH, MORTALITY), about["estimates"], strict=False):
        choices += [
            (Topic.REPLICATE, name, search["replicate"]),
            (Topic.DISTRIBUTION, name, SMALL_SAMPLE if search["small_sample"] else CHI_SQUARED),
            *((Topic.HELD, parameter, value) for parameter, value in search["held"].items()),
            *((Topic.UNIDENTIFIED, parameter, "open interval") for parameter in search["untold"]),
            *((Topic.RANDOM_EFFECT, parameter, "plot") for parameter in search["sds"]),
        ]
    about["plan"] = [
        [topic.name, subject, value, _AS_SAVED, ""]
        for topic, subject, value in choices
        if value is not None
    ]
    about["plan_is_partial"] = True
