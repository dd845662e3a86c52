"""The warnings that a search and its intervals deserve."""

import numpy as np
import pandas as pd

from fitgrowth.errors import counted, listing
from fitgrowth.inference.mle.estimate import Estimate


def estimate_warnings(estimate: Estimate, table: pd.DataFrame) -> list[str]:
    model = estimate.objective.likelihood.model
    messages, remedy = [], model.remedy()
    if not estimate.converged:
        messages.append(
            "The search did not settle on a maximum, so the estimates may be off, and the "
            "intervals come only from the curvature. A few wrong sizes can cause that: see "
            f"census.problems. Or the model may not suit the data. {remedy}"
        )
    opened = np.isinf(table["widening"].astype(float))
    for unit, rows in table[opened].groupby("replicate"):
        is_grouped = estimate.submodel.groups.nunique() > 1
        regroup = "" if is_grouped else " group them with by= if they differ by design,"
        advice = {
            "plot": f"Add plots,{regroup} or describe just these plots with replicate='plant'.",
            "step": "Add censuses, or use fewer terms that describe steps.",
            "block": "Map a larger plot, or describe just this ground with replicate='plant'.",
            "plant": "Look for plants that weigh heavily in result.residuals().",
        }
        names, plainer = rows["parameter"].unique(), model.plainer_form()
        # The command may show closed bounds of the same parameter, from the plainer form.
        form = (
            " in the form of the model that was fitted" if plainer and plainer.name in names else ""
        )
        messages.append(
            f"The {counted(rows['replicates'].max(), str(unit))} are too few or too unlike to "
            f"bound {listing(names)}{form}. {advice[str(unit)]}"
        )
    unknown = table[np.isinf(table[["lower", "upper"]].astype(float)).any(axis=1) & ~opened]
    unknown = unknown[~unknown["parameter"].isin(estimate.objective.likelihood.may_be_open)]
    if len(unknown):
        parts, values = [], table["parameter"].value_counts()
        for name, groups in unknown.groupby("parameter", sort=False)["group"]:
            shown = (repr(group) if ", " in group else group for group in groups)
            is_whole = len(groups) == values[str(name)]
            parts.append(str(name) if is_whole else f"{name!s} ({listing(shown, 4)})")
        messages.append(
            f"The data do not determine {listing(parts)}: under {model!r} the interval is "
            f"open, and the estimate is only where the search ended. {remedy}"
        )
    return messages
