"""How much too narrow a posterior's intervals are, where increments are no replicates."""

import numpy as np

from fitgrowth.errors import counted, listing
from fitgrowth.inference.mle.choose_replicates import choose_units
from fitgrowth.inference.mle.plot_effects import vary
from fitgrowth.inference.mle.replicates.spread import Spread
from fitgrowth.inference.mle.search import Search
from fitgrowth.inference.specification import Specification

_TOO_NARROW = 1.25


def too_narrow(specification: Specification, searches: list[Search], level: float) -> list[str]:
    """A warning, from the widening that `fit` would give at the maxima in `searches`."""
    choose_units(specification, searches, "auto")
    found: dict[str, tuple[float, Spread]] = {}
    for search in searches:
        if search.replicate == "increment" or not search.converged:
            continue
        if names := [
            name for name in specification.varying if name in search.objective.design.terms
        ]:
            search = vary(search, names)
        own, references = search.objective.likelihood.model.parameters, search.references()
        for parameter, _, contrast in search.objective.design.quantities():
            name = parameter.name
            if parameter not in own or parameter.per_step or name in names:
                continue
            spread = search.replicates().spread(contrast[None], [name])
            assert spread is not None
            plain = references.of(contrast[None]).wald_cut(level)
            widening = float(np.sqrt(spread.design_effect * spread.cut(level) / plain))
            if widening > found.get(name, (_TOO_NARROW,))[0]:
                found[name] = widening, spread
    if not found:
        return []
    spread = max(found.values(), key=lambda pair: pair[0])[1]
    factors = listing(f"{widening:.1f} for {name}" for name, (widening, _) in found.items())
    of_plots = [name for name, (_, spread) in found.items() if spread.unit == "plot"]
    other = f", or sample with varying={[*specification.varying, *of_plots]}" if of_plots else ""
    return [
        "These intervals take each increment as independent. Judged against "
        f"{counted(spread.number, spread.unit)}, they are too narrow by a factor of about "
        f"{factors}. Use the intervals and tests of fit{other}."
    ]
