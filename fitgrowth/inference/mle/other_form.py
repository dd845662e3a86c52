"""The answer in a plainer form of the model, where the form that was fitted misleads."""

from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from fitgrowth.errors import FitError
from fitgrowth.inference.mle.fit import Fit
from fitgrowth.inference.mle.hypotheses import TestResult
from fitgrowth.inference.mle.intervals import SUMMARY, profile_interval, too_many

_DISTORTED = 0.05


class OtherForm(NamedTuple):
    """`summary` has the rows of the one parameter whose meaning depends on the form."""

    fit: Fit
    name: str
    summary: pd.DataFrame
    effect: TestResult | None
    reason: str


def other_form(fit: Fit) -> OtherForm | None:
    """None unless that form determines the parameter, and this one gives another value or none."""
    if "other form" not in fit._kept:
        fit._kept["other form"] = _other_form(fit)
    return fit._kept["other form"]


def _other_form(fit: Fit) -> OtherForm | None:
    plainer = fit.model.plainer_form()
    if plainer is None or plainer.name not in fit._searches[0].objective.design.terms:
        return None
    try:
        other = fit._in_form(plainer.model)
    except FitError:
        return None
    ours, theirs = (t[t["parameter"] == plainer.name] for t in (fit.summary(), other.summary()))
    apart = abs(ours["estimate"].to_numpy() - theirs["estimate"].to_numpy()) > _DISTORTED
    if not (theirs["identified"].to_numpy() & (apart | ~ours["identified"].to_numpy())).any():
        return None
    search = other._searches[0]
    if fit._intervals == "profile" and plainer.name not in too_many(search.objective.design):
        quantities = (search.objective.design.quantity(plainer.name, g) for g in theirs["group"])
        intervals = [profile_interval(search, quantity, fit.level) for quantity in quantities]
        theirs = pd.DataFrame([i.row(i.widened(fit.level)) for i in intervals], columns=SUMMARY)
    effect = None
    if len(theirs) > 1:
        with suppress(FitError):  # as the test in the fitted form will have said
            effect = other.test_effect(plainer.name)
    return OtherForm(other, plainer.name, theirs, effect, plainer.reason)
