"""The maximum of one part, with shared_sd held at 0 where the steps are too few to tell it."""

from dataclasses import replace

from fitgrowth.errors import counted, listing
from fitgrowth.inference.mle import few_steps
from fitgrowth.inference.mle.search import Search, from_starts
from fitgrowth.inference.mle.starts import starting_points
from fitgrowth.inference.part import Part
from fitgrowth.likelihood.objective import Objective


def search(part: Part, *, progress: bool = False) -> Search:
    objective = part.objective()
    if part.noise == "independent":
        return _independent(part, objective, progress)
    if "shared_sd" not in objective.design.terms:
        return from_starts(part, objective, progress)
    objective = replace(objective, limits=few_steps.limits(part, objective))
    if not few_steps.may_be_few(objective):
        return _with_steps_to_spare(part, objective, progress)

    plain, simple = (each.objective(shared_sd=0.0) for each in (part, part.simpler() or part))
    plain = replace(plain, limits=objective.limits)
    names, spare = few_steps.time_course(simple, starting_points(simple, part.groups)[0])
    if spare >= few_steps.SPARE_STEPS:
        return _with_steps_to_spare(part, objective, progress)

    found = from_starts(part, plain, progress)
    untold = names if len(names) > 1 or spare == 0 else []
    outcome = "shared_sd is held at 0."
    if few_steps.steps_are_missed(plain, found.best.coefficients, spare):
        # Left in the residuals, that misfit would bias the parameters that single plants tell.
        found, untold = from_starts(part, objective, progress), [*names, "shared_sd"]
        outcome = "No curve passes through them all, so shared_sd takes up the rest."
    elif names and not untold:
        outcome += f" The interval of {listing(names)} may be too narrow."
    found.untold = untold
    found.warnings.append(
        f"Too few steps ({len(part.likelihood.steps)}) to tell good and bad years from the mean "
        f"curve. {outcome}"
    )
    return found


def _with_steps_to_spare(part: Part, objective: Objective, progress: bool) -> Search:
    """Replicates tell the noise. They add nothing to the shape of a curve seen at few stages."""
    found, stages = from_starts(part, objective, progress), few_steps.stages(part)
    if stages < len(part.likelihood.model.parameters):
        names = few_steps.time_course(objective, found.starts[0])[0]
        if stages < len(names):
            found.untold = names
            found.warnings.append(
                f"The plots were followed through {counted(stages, 'step')} of growth, too few to "
                f"tell {listing(names)} apart, however many the plots. Add censuses."
            )
    return found


def _independent(part: Part, objective: Objective, progress: bool) -> Search:
    found = from_starts(part, objective, progress)
    if any(term.parameter.per_step for term in objective.design.terms.values()):
        return found
    names, spare = few_steps.time_course(objective, found.starts[0])
    if few_steps.steps_are_missed(objective, found.best.coefficients, spare):
        found.untold = names if spare < few_steps.SPARE_STEPS else []
        found.warnings.append(
            "Whole steps depart from the curve by more than independent noise allows, so these "
            "intervals are too narrow and p-values too small. Use noise='shared'."
        )
    return found
