"""The warnings of a posterior: of its sampler, and of what rests on a prior.

Each `table` has the columns `parameter, group, r_hat, ess, mostly_prior`, and `remedy` is the
model's advice on parameters that the data do not determine.
"""

import pandas as pd

from fitgrowth.errors import counted, listing
from fitgrowth.inference.bayes.arviz_versions import LEAST_ESS, MOST_R_HAT


def of_sampler(table: pd.DataFrame, divergences: int, draws: int, remedy: str) -> list[str]:
    """Return a warning for each reason not to trust the draws."""
    messages, r_hat, ess = [], table["r_hat"], table["ess"]

    def names(chosen: pd.Series) -> str:
        return listing(table.loc[chosen, "parameter"].unique())

    if divergences:
        messages.append(
            f"{counted(divergences, 'draw')} of {draws:,} diverged, so part of the posterior may "
            "be missed. The usual cause is a parameter that the data do not determine. Narrow it "
            f"with priors=. {remedy}"
        )
    if r_hat.isna().any():
        messages.append("R-hat cannot be found. Raise chains= to at least 2, and draws= to 100.")
    elif r_hat.max() > MOST_R_HAT:
        messages.append(
            f"R-hat is above {MOST_R_HAT} for {names(r_hat > MOST_R_HAT)} (worst "
            f"{r_hat.max():.3f}): the chains disagree. Raise draws= and tune=."
        )
    if not (ess >= LEAST_ESS).all():
        messages.append(
            f"The effective sample size (ESS) is below {LEAST_ESS} for "
            f"{names(~(ess >= LEAST_ESS))} (least {ess.min():.0f}), so the ends of "
            "intervals are rough. Raise draws=."
        )
    return messages


def of_priors(table: pd.DataFrame, remedy: str) -> list[str]:
    """Return one warning that names every interval that rests on its prior, if any does."""
    names = []
    for name, rows in table.groupby("parameter", sort=False):
        marked = rows["mostly_prior"]
        if marked.all():
            names.append(name)
        elif marked.any():
            names.append(f"{name} (in {listing(rows.loc[marked, 'group'], 3)})")
    if not names:
        return []
    return [
        f"The data do not determine {listing(names)}: the interval rests on the prior, at one "
        f"end or both. {remedy}"
    ]
