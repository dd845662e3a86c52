"""Every built-in model that applies to a census, or law to a harvest, fitted and ranked."""

from contextlib import suppress
from typing import Any

import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.errors import FitError
from fitgrowth.inference.harvests.yields import YieldFit
from fitgrowth.inference.mle.fit_result import answer
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.studies.compare import compare
from fitgrowth.likelihood.neighbours.mapped_steps import prepared
from fitgrowth.models.catalogue import GROWTH_MODELS
from fitgrowth.models.neighbourhood import Neighbourhood
from fitgrowth.models.spatial import spatial_terms
from fitgrowth.models.yield_laws import LAWS
from fitgrowth.progress import track


def rank_models(census: Census, *, progress: bool = False, **options: Any) -> pd.DataFrame:
    """Fit every built-in model that applies, and rank them as `compare` does.

    `attrs["warnings"]` names each model that does not apply, and why.
    """
    fits, messages, reasons = {}, [], []
    models = {
        n: kind
        for n, kind in GROWTH_MODELS.items()
        if census.position or not spatial_terms(kind()).uses_map
    }
    if census.position:
        with suppress(FitError):  # as the model itself will say
            census = prepared(census, Neighbourhood()).census
    for name, kind in track(list(models.items()), "Fitting the models", progress):
        try:
            specification = Specification(census, kind(mortality=False), **options)
            fits[name] = answer(specification, intervals="curvature")
        except FitError as error:
            reasons.append(str(error))
            messages.append(f"{name} is left out. {error}")
    if not fits:
        raise FitError(reasons[0] if len(set(reasons)) == 1 else " ".join(messages))
    table = compare(fits)
    table.attrs["census"].ranked.attrs["warnings"] += messages
    table.attrs["warnings"] += messages
    table.attrs["warnings"] += [f"{name}: {text}" for name in fits for text in fits[name].warnings]
    return table


def rank_laws(fit: YieldFit) -> pd.DataFrame:
    """Rank this law of yield against each other that its densities allow, as `compare` does."""
    fits = {}
    for law in LAWS:
        with suppress(FitError):
            fits[law] = fit if law == fit.law else YieldFit(fit.harvest, law, fit.boxcox, fit.level)
    return compare(fits)
