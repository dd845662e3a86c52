"""How much too narrow a posterior's intervals are, where increments are no replicates."""

import numpy as np

from fitgrowth.errors import counted, listing
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.planner import distribution, replicate_choices, unit_within_plots
from fitgrowth.inference.mle.plot_effects import vary
from fitgrowth.inference.mle.robust.variance import ContrastVariance
from fitgrowth.inference.specification import Specification

_TOO_NARROW = 1.25


def too_narrow(specification: Specification, estimates: list[Estimate], level: float) -> list[str]:
    """Return a warning, from the widening that `fit` would give at these pooled maxima."""
    within = unit_within_plots(specification, estimates[0], "auto")
    widest: dict[str, tuple[float, ContrastVariance]] = {}
    for pooled in estimates:
        choices = replicate_choices(pooled.submodel, within, "auto")
        estimate = pooled.choosing(
            *choices, distribution(pooled.submodel, specification.predicts_growth)
        )
        if estimate.replicate == "increment" or not estimate.converged:
            continue
        estimate = vary(estimate)
        of_model = estimate.objective.likelihood.model.parameters
        names = [p.name for p in of_model if not p.per_step and p.name not in specification.varying]
        for quantity in estimate.quantities(names):
            name, variance = (
                quantity.parameter.name,
                estimate.robust.widest(quantity.contrast, level),
            )
            assert variance is not None
            plain = estimate.references.of(quantity.contrast[None]).wald_cut(level)
            widening = float(np.sqrt(variance.design_effect * variance.cut(level) / plain))
            if widening > widest.get(name, (_TOO_NARROW,))[0]:
                widest[name] = widening, variance
    if not widest:
        return []
    variance = max(widest.values(), key=lambda pair: pair[0])[1]
    factors = listing(f"{widening:.1f} for {name}" for name, (widening, _) in widest.items())
    of_plots = [name for name, (_, variance) in widest.items() if variance.unit == "plot"]
    other = f", or sample with varying={[*specification.varying, *of_plots]}" if of_plots else ""
    return [
        "These intervals take each increment as independent. Against "
        f"{counted(variance.number, variance.unit)}, they are too narrow by a factor of about "
        f"{factors}. Use the intervals and tests of fit{other}."
    ]
