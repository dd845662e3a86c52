"""The warnings that a law of yield deserves, each with its cause."""

import numpy as np
import pandas as pd

from fitgrowth.census.covariates import ALL
from fitgrowth.errors import listing
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.models.yield_laws import USUAL, Law

_CAUSES = {
    "a": "No density is low enough to show the size of a plant that grows alone. Add a lower one.",
    "b": "The densities do not show how fast size falls. Add a higher one.",
    "boxcox": "The plots are too few to show how their spread changes. Leave out boxcox=.",
    "shape": "The densities are too few or too close to tell this shape from others. Add higher "
    "ones.",
    "limit": "It runs to the end of its range, as where the law cannot bend as the data do.",
}


def undetermined(estimate: Estimate, law: Law, table: pd.DataFrame) -> list[str]:
    messages = ["The search did not settle, so the estimates may be off. Try another law=."]
    messages *= not estimate.converged
    opened, shape = table[np.isinf(table[["lower", "upper"]].astype(float)).any(axis=1)], law.shape
    for name, rows in opened.groupby("parameter", sort=False):
        cause, groups = _CAUSES.get(str(name), ""), list(rows["group"])
        if shape and name == shape.name:
            cause = _CAUSES["limit" if name in estimate.best.at_limit else "shape"]
            cause += f" Try law={USUAL!r}." if law.name != USUAL else ""
        elif shape and name in shape.sets_units:  # where the shape's own warning covers it
            covered = set(opened.loc[opened["parameter"] == shape.name, "group"])
            groups = [group for group in groups if group not in covered]
        where = "" if groups == [ALL] else f" in group {listing(groups, 5)}"
        messages += [f"The data do not determine {name}{where}. {cause}"] * bool(groups)
    return messages
