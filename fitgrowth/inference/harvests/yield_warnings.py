"""The warnings that a law of yield deserves, each with its cause."""

import numpy as np
import pandas as pd
from scipy import special

from fitgrowth.census.covariates import ALL
from fitgrowth.errors import listing
from fitgrowth.inference.harvests.yield_curves import YieldCurves
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.models.yield_laws import USUAL, Law

_MISFIT = 0.01
_CAUSES = {
    "a": "No density is low enough to show the size of a plant that grows alone. Add a lower one.",
    "b": "The densities do not show how fast size falls. Add a higher one.",
    "boxcox": "The plots are too few to show how their spread changes. Leave out boxcox=.",
    "shape": "The densities are too few or too close to tell this shape from others. Add higher "
    f"ones, or use law={USUAL!r}.",
    "limit": "It runs to the end of its range, as where the law cannot bend as the data do. Use "
    f"law={USUAL!r}.",
}


def undetermined(estimate: Estimate, law: Law, table: pd.DataFrame) -> list[str]:
    messages = ["The search did not settle, so the estimates may be off. Try another law=."]
    messages *= not estimate.converged
    opened, shape = table[np.isinf(table[["lower", "upper"]].astype(float)).any(axis=1)], law.shape
    for name, rows in opened.groupby("parameter", sort=False):
        cause, groups = _CAUSES.get(str(name), ""), list(rows["group"])
        if shape and name == shape.name:
            cause = _CAUSES["limit" if name in estimate.best.at_limit else "shape"]
        elif shape and name in shape.sets_units:  # where the shape's own warning covers it
            covered = set(opened.loc[opened["parameter"] == shape.name, "group"])
            groups = [group for group in groups if group not in covered]
        where = "" if groups == [ALL] else f" in group {listing(groups, 5)}"
        messages += [f"The data do not determine {name}{where}. {cause}"] * bool(groups)
    return messages


def lack_of_fit(curves: YieldCurves, rss: float, exponent: float) -> list[str]:
    """Return the F test of the curves against the means at each density, where there are
    replicates.
    """
    pure, cells = 0.0, 0
    for density, size in curves.groups.values():
        scaled = pd.Series(curves.transformed(size, exponent))
        means = scaled.groupby(density)
        pure, cells = pure + ((scaled - means.transform("mean")) ** 2).sum(), cells + means.ngroups
    within = sum(curves.counts.values()) - cells
    between = cells - len(curves.groups) * len(curves.law.parameters)
    if min(within, between) < 1 or pure <= 0:
        return []
    p_value = special.fdtrc(between, within, max(rss - pure, 0) / between / (pure / within))
    return [
        "The curve misses the means by more than the replicates differ (lack of fit, p = "
        f"{p_value:.2g}), so its intervals cannot be relied on. Compare the other laws."
    ] * bool(p_value < _MISFIT)
