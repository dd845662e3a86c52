"""The answer in a plainer form of the model, where the form that was fitted misleads."""

from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from fitgrowth.errors import FitError
from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.intervals import SUMMARY, wald_intervals_for
from fitgrowth.inference.mle.test_result import TestResult
from fitgrowth.inference.result import Result

_DISTORTED = 0.05


class OtherForm(NamedTuple):
    """A fit in another form.

    `summary` has the rows of the one parameter whose meaning depends on the form. It `leads` if
    the fit itself leaves some of those undetermined.
    """

    fit: Fit
    name: str
    summary: pd.DataFrame
    effect: TestResult | None
    reason: str
    leads: bool


def other_form(fit: Result) -> OtherForm | None:
    """Return the fit in a plainer form, if that determines the parameter and differs, or None.

    A posterior has none.
    """
    if not isinstance(fit, Fit):
        return None
    if "other form" not in fit._cache:
        fit._cache["other form"] = _other_form(fit)
    return fit._cache["other form"]


def determining_form(fit: Result) -> Result:
    """Return the fit, or that in a plainer form if only this determines the effect of size."""
    other = other_form(fit)
    return other.fit if other and other.leads else fit


def _other_form(fit: Fit) -> OtherForm | None:
    plainer = fit.model.plainer_form()
    if plainer is None or plainer.name not in fit._estimates[0].objective.design.terms:
        return None
    try:
        other = fit._in_form(plainer.model)
    except FitError:
        return None
    ours, theirs = (t[t["parameter"] == plainer.name] for t in (fit.summary(), other.summary()))
    apart = abs(ours["estimate"].to_numpy() - theirs["estimate"].to_numpy()) > _DISTORTED
    if not (theirs["identified"].to_numpy() & (apart | ~ours["identified"].to_numpy())).any():
        return None
    if not wald_intervals_for(fit._estimates[0], plainer.name):
        intervals = other._intervals_of(plainer.name)
        traced = intervals.trace(intervals.estimate.quantities([plainer.name]), abridged=True)
        theirs = pd.DataFrame([interval.row() for interval in traced], columns=SUMMARY)
    if not theirs["identified"].any():  # the curvature may close what the profile leaves open
        return None
    effect = None
    if len(theirs) > 1:
        with suppress(FitError):  # as the test in the fitted form will have said
            effect = other.test_effect(plainer.name)
    return OtherForm(
        other, plainer.name, theirs, effect, plainer.reason, not ours["identified"].all()
    )
