"""The one function that makes every choice which needs a fit, and the estimates under that plan.

`first_choices` has made those that need none. docs/methods.md states the whole procedure.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import compress

from fitgrowth.arrays import Floats
from fitgrowth.census.covariates import ALL
from fitgrowth.errors import FitError, listing
from fitgrowth.inference.checks import independence_p_value
from fitgrowth.inference.mle import few_steps
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.mle.plot_effects import vary, without_idle
from fitgrowth.inference.mle.search import from_starts
from fitgrowth.inference.plan import (
    CHI_SQUARED,
    GROWTH,
    MORTALITY,
    RECRUITMENT,
    SMALL_SAMPLE,
    WITHIN_PLOTS,
    Choice,
    Topic,
)
from fitgrowth.inference.residuals import forecasts, residual_table
from fitgrowth.inference.score_tests import plot_score_tests
from fitgrowth.inference.spatial_check import spatial_check
from fitgrowth.inference.specification import Specification
from fitgrowth.inference.submodel import Submodel
from fitgrowth.likelihood.design import Design
from fitgrowth.likelihood.within_plot import owner
from fitgrowth.models.mortality import LEVEL
from fitgrowth.models.recruitment import RATE
from fitgrowth.models.spatial import spatial_terms

_DEPENDENCE = 0.01
"""Above this p-value increments are the unit, as clustering without need widens by a fifth."""
_SCREEN = 0.05
"""Random effects are tried only if a score test gives a p below this, which saves time."""
_MOST_EFFECTS = 1500
"""They are held in one dense matrix, so more are fitted only on request."""
MOST_PROFILED = 40
"""With more values than this, of one parameter or of all those of the steps, profiles are slow."""


def plan_and_estimate(
    specification: Specification,
    *,
    finish: Callable[[Estimate], Estimate] = lambda estimate: estimate,
    near: Floats | None = None,
    progress: bool = False,
) -> tuple[Specification, list[Estimate]]:
    """Return the specification with its full plan, and the estimate of each submodel.

    `finish` is applied to each estimate, and may return a better one. Growth is finished first,
    since deaths may depend on the crowding that it gives. Its search starts from any step
    parameters that are known to be `near` the maximum.
    """
    specification.check_varying()
    check_replicate(specification)
    asked = specification.replicate
    if asked == "auto" and specification.kind.is_independent and not specification.varying:
        asked = "increment"

    def mixed(estimate: Estimate) -> Estimate:
        is_open = asked in ("auto", "plot") and not specification.varying
        return _with_plot_effects_by_aic(estimate) if is_open else estimate

    search = partial(from_starts, progress=progress, near=near)
    growth = mixed(vary(few_steps.estimate_time_course(specification.growth, search)))
    within = unit_within_plots(specification, growth, asked)

    def completed(estimate: Estimate) -> Estimate:
        choices = [
            *replicate_choices(estimate.submodel, within, asked),
            distribution(estimate.submodel, specification.predicts_growth),
            *_resting_on_a_floor(estimate),
        ]
        return finish(estimate.choosing(*choices))

    estimates = [completed(growth)]
    specification = specification.with_growth(estimates[0].submodel, estimates[0].step_params)
    estimates += [
        completed(mixed(estimate_under_plan(each, progress)))
        for each in specification.submodels[1:]
    ]
    return specification.planned([estimate.submodel for estimate in estimates]), estimates


def estimate_under_plan(submodel: Submodel, progress: bool = False) -> Estimate:
    """Return the maximum under a submodel's plan as it stands, with no further choice."""
    return vary(from_starts(submodel, progress))


def check_replicate(specification: Specification) -> None:
    if specification.replicate == "plot" and not any(s.replicated for s in specification.submodels):
        raise FitError(
            "replicate='plot' needs a parameter that replicate plots share: in a group of two or "
            "more, or by a formula with fewer coefficients than there are plots. Use "
            "replicate='plant', or fewer groups in by=."
        )


def unit_within_plots(specification: Specification, growth: Estimate, asked: str) -> Choice:
    """Return the unit of replication for whatever replicate plots cannot test."""
    if asked in ("auto", "plot"):
        unit, reason = _smallest_sound_unit(specification, growth, asked)
    elif asked == specification.replicate:
        unit, reason = asked, "As asked."
    else:
        unit, reason = asked, "As in the published likelihood."
    return Choice(Topic.REPLICATE, WITHIN_PLOTS, unit, reason)


def _smallest_sound_unit(
    specification: Specification, growth: Estimate, asked: str
) -> tuple[str, str]:
    by_plot = asked == "plot" or bool(growth.submodel.replicated)
    if not specification.predicts_growth:
        return "plant" if by_plot else "increment", "Each plant is measured once."
    estimated = specification.planned([growth.submodel])
    residuals = cache(lambda: residual_table(estimated, forecasts(estimated, [growth.step_params])))
    if specification.steps.mapped.any():
        checks = spatial_check(specification.steps, residuals())
        if not all(check.passed for check in checks):
            return "block", "The residuals of neighbouring plants are correlated."
    if by_plot:
        return "plant", "Only for what plots cannot test, such as a value of one step."
    if spatial_terms(specification.model).uses_map or any(
        submodel.likelihood.within_plot for submodel in specification.submodels
    ):
        return "plant", "An increment is no replicate of what describes its plant or its step."
    if independence_p_value(residuals()) < _DEPENDENCE:
        return "plant", f"The residuals are dependent or unevenly spread (p < {_DEPENDENCE})."
    return "increment", f"No test finds dependent or uneven residuals at p < {_DEPENDENCE}."


def replicate_choices(submodel: Submodel, within: Choice, asked: str) -> list[Choice]:
    """Return a submodel's unit of replication, and the one `within` plots too if that
    is the plot.
    """
    if submodel.name == RECRUITMENT and asked != "increment":
        reason = "Each step's count of recruits is one observation, as is each recruit's size."
        within = within._replace(value="plant", reason=reason)
    if asked not in ("auto", "plot") or not submodel.replicated:
        return [within._replace(subject=submodel.name)]
    reason = f"Several plots share each value of the parameters: {listing(submodel.replicated)}."
    # The unit within plots is growth's, which has none if growth has no replicate plots.
    if within.value == "increment" or submodel.name == RECRUITMENT:
        return [Choice(Topic.REPLICATE, submodel.name, "plot", reason)]
    return [Choice(Topic.REPLICATE, submodel.name, "plot", reason), within]


def distribution(submodel: Submodel, predicts_growth: bool) -> Choice:
    """Return the distribution that a submodel's likelihood ratios are referred to."""
    if submodel.assumes_independence:
        name, reason = CHI_SQUARED, "As in the published method."
    elif submodel.name == GROWTH and predicts_growth:
        name, reason = SMALL_SAMPLE, "The variances of the noise are estimated."
    elif submodel.name == RECRUITMENT:
        name, reason = CHI_SQUARED, "The robust variance allows for the number of steps."
    else:
        name, reason = CHI_SQUARED, "No variance is estimated."
    return Choice(Topic.DISTRIBUTION, submodel.name, name, reason)


def wald_intervals(submodel: Submodel, method: str) -> list[Choice]:
    """Return the parameters whose intervals come from the curvature, and not from a profile."""
    design, reasons = submodel.design, {}
    if method == "curvature":
        return [Choice(Topic.INTERVALS, ALL, "curvature", "As asked.")]
    names = [name for name, term in design.terms.items() if owner(term.parameter) is term.parameter]
    if submodel.likelihood.ties_steps:
        reason = "With this noise, their profiles would be half of all the work."
        reasons = {name: (reason, "") for name in names if design.terms[name].parameter.per_step}
    many = [name for name in names if _number_of_values(design, name) > MOST_PROFILED]
    warning = (
        f"The intervals of {listing(many)} come from the curvature, as they are so many. "
        "fit.profile gives any one of them in full."
    )
    reasons |= dict.fromkeys(many, (f"There are over {MOST_PROFILED} values to profile.", warning))
    return [Choice(Topic.INTERVALS, name, "curvature", *texts) for name, texts in reasons.items()]


def _number_of_values(design: Design, name: str) -> int:
    term = design.terms[name]
    return design.per_step.size if term.parameter.per_step else len(term.groups)


def _resting_on_a_floor(estimate: Estimate) -> list[Choice]:
    """Return the parameters of each step whose within-plot coefficients a variance's floor holds.

    Such a likelihood has a peak for each kind of plant that can take the floor. Neither its ratio
    nor a robust variance is then valid, and on real stands they find differences that are false.
    """
    likelihood = estimate.objective.likelihood
    if not likelihood.within_plot or (wall := likelihood.wall(estimate.step_params)) is None:
        return []
    pushed = compress(
        likelihood.within_plot,
        wall.gradient.any(axis=0)[likelihood.columns(likelihood.within_plot)],
    )
    names = list(dict.fromkeys(each.of.name for each in pushed if each.of.per_step))
    reason = "The variance of growth rests on its floor in some steps."
    warning = (
        f"{reason} So differences in {listing(names)} between the plants of a plot have no test "
        "and no interval. Use per_step=False, or fit each kind of plant apart with fit_each."
    )
    return [Choice(Topic.UNTESTED, name, "plants", reason, warning) for name in names]


def _distorted_by_pooling(pooled: Estimate) -> tuple[str, list[str]]:
    """Return, in words and by name, the parameters that distort a fit if plots differ in them.

    Plots that differ in anything else leave an average of their values. But one alpha must lie
    above the final size of every plot, and kappa and delta bend to make up for it. And a pooled
    hazard follows the plots with most deaths, and takes their sizes for an effect of size. A pooled
    rate of recruitment takes the plots' lasting differences for luck.
    """
    if pooled.submodel.name == MORTALITY:
        return "mortality", [LEVEL]
    if pooled.submodel.name == RECRUITMENT:
        return "recruitment", [RATE]
    if pooled.plan.unidentified or "shared_sd" not in pooled.design.terms:
        return "", []
    return "the time course", few_steps.time_course(pooled.objective, pooled.coefficients)[0]


def _with_plot_effects_by_aic(pooled: Estimate) -> Estimate:
    """Give random effects of plots to what pooling distorts, if those lower the AIC."""
    objective, replicated = pooled.objective, pooled.submodel.replicated
    if not replicated:
        return pooled
    subject, names = _distorted_by_pooling(pooled)
    names = [name for name in names if name in replicated]

    def declined(reason: str, warning: str = "") -> Estimate:
        return pooled.choosing(Choice(Topic.POOLED, ", ".join(names), "plot", reason, warning))

    if not (tests := plot_score_tests(objective, pooled.step_params, names)):
        return pooled
    # The overdispersion of recruits takes up the plots' differences, and hides them from that test.
    is_screened = pooled.submodel.name != RECRUITMENT
    if is_screened and not any(test.p_value < _SCREEN for test in tests.values()):
        return declined(f"No score test finds that plots differ in {subject} at p < {_SCREEN}.")
    if len(names) * len(objective.likelihood.steps.first_steps) > _MOST_EFFECTS:
        warning = (
            f"The plots differ in {subject} ({listing(names)}), which can distort its "
            f"estimates. They are too many to allow for that by default: give varying={names}."
        )
        return declined("The plots are too many to try it.", warning)
    reason = f"Plots differ in {subject}, and allowing for that lowers the AIC."
    choices = [Choice(Topic.RANDOM_EFFECT, name, "plot", reason) for name in names]
    mixed = without_idle(vary(pooled.choosing(*choices)))
    gain = mixed.best.loglik - pooled.best.loglik - len(mixed.plan.varying)
    if not mixed.converged:
        return declined("The fit with it did not converge.")
    return mixed if gain > 0 else declined("It does not lower the AIC.")
