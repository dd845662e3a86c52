"""What a user asks to have tested, as linear constraints on a fit's coefficients."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError, listing, unknown
from fitgrowth.inference.formula_grid import FormulaGrid
from fitgrowth.inference.mle.estimate import Estimate
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.design import Design, link
from fitgrowth.likelihood.formulas import Formula, term_key
from fitgrowth.likelihood.reference_size import typical_size
from fitgrowth.models.base import Parameter
from fitgrowth.models.values import one_value

_MOST_TESTED = 2000
"""A hypothesis is a dense matrix, with a row for each value."""


class Constraint(NamedTuple):
    """The hypothesis `rows @ coefficients = target`, about the parameters in `names`.

    Attributes:
        size: That at which it compares rates of growth, if not as the paper does.
        linearised_at: If `rows` are a first-order expansion, gives that about other coefficients.
        note: What the `words` leave unsaid, or ''.
    """

    rows: Floats
    target: Floats
    names: list[str]
    words: str
    size: float | None = None
    linearised_at: Callable[[Floats], "Constraint"] | None = None
    note: str = ""


def _constant(design: Design, name: str) -> Floats:
    """Return the coefficients that make a parameter's link value 1 in every step."""
    term = design.term(name)
    ones = design.project(np.ones((len(term.index), len(design.terms))))[design.slices[name]]
    if not np.allclose((ones[term.index] * term.weights).sum(axis=1), 1):
        raise FitError(
            f"The formula for {name} has no intercept, so this is not a case of it. Add one."
        )
    return np.r_[ones, np.zeros(term.within_plot)]


def _check_size(design: Design, name: str) -> None:
    if (values := design.terms[name].size) > _MOST_TESTED:
        raise FitError(
            f"{name} has {values:,} values, and at most {_MOST_TESTED:,} can be tested at once. "
            "Test one with group=, or fit again with fixed= and compare the two fits."
        )


def given_values(
    estimate: Estimate, values: Mapping[str, float], group: object, at: Floats | None = None
) -> Constraint:
    """Return the hypothesis that parameters have given values, in one group or else in all.

    Anything that is not linear is expanded about the coefficients `at`, by default the estimate.
    """
    design, rows, target, again = estimate.design, [], [], None
    for name, value in values.items():
        term = design.term(name)
        linked = link(term.parameter, one_value(term.parameter, value))
        if not np.isfinite(linked):
            raise FitError(f"{name}={value!r} is not a case of this model. Test a value above 0.")
        if group is None:
            _check_size(design, name)
        if group is None and not estimate.conversion_of(name):
            rows.append(design.in_place(design.places(name), np.eye(len(design.places(name)))))
            target.append(linked * _constant(design, name))
            continue
        chosen = estimate.quantities([name]) if group is None else [estimate.quantity(name, group)]
        if chosen[0].linearised_at:
            again = partial(given_values, estimate, values, group)
            chosen = [
                q.linearised_at(at) if q.linearised_at and at is not None else q for q in chosen
            ]
        contrasts, wanted = _independent_rows(
            np.array([q.contrast for q in chosen]), np.array([linked - q.offset for q in chosen])
        )
        rows.append(contrasts)
        target.append(wanted)
    words = ", ".join(f"{name} = {float(value):.4g}" for name, value in values.items())
    words += "" if group is None else f" in group {group}"
    return Constraint(np.vstack(rows), np.concatenate(target), list(values), words, None, again)


def needs_published_rate(estimate: Estimate, values: Mapping[str, float], group: object) -> bool:
    """Return whether one value of the paper's rate everywhere is no case of the fitted model.

    That is so in the shifted form, for a formula with more rows than coefficients.
    """
    for name in values:
        conversion, term = estimate.conversion_of(name), estimate.design.terms[name]
        if group is None and conversion and not conversion.unit.is_power:
            return len(term.groups) > term.size + term.within_plot
    return False


def _independent_rows(rows: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the constraints without any that follow from the others."""
    rank = np.linalg.matrix_rank(rows, rtol=1e-7)
    chosen = np.sort(linalg.qr(rows.T, mode="r", pivoting=True)[1][:rank])
    return rows[chosen], target[chosen]


def no_effect(
    estimate: Estimate,
    name: str,
    term: str | None = None,
    size: float | None = None,
    specification: Specification | None = None,
) -> Constraint:
    """Return the hypothesis that a parameter is the same everywhere, or free of one `term`.

    Rates are compared at any reference size. Groups' rates in the power form are compared at
    `size`, or else at the plants' typical size. A `term` needs the `specification`.
    """
    design, conversion = estimate.design, estimate.rate_conversion
    constraint, tested = same_coefficients(design, name), design.terms[name]
    if term is not None:
        assert specification is not None
        constraint = _without_term(specification, estimate, name, term)
    is_rate = conversion is not None and name == conversion.unit.rate
    in_groups = not tested.regression or (tested.regression.by and not tested.parameter.per_step)
    if conversion and is_rate and conversion.unit.is_power and in_groups:
        if size is not None:
            size = one_value(Parameter("size"), size)
        elif design.terms[conversion.unit.exponent].has_effects:
            size = typical_size(estimate.objective.likelihood.steps)
        if size is not None:
            at = estimate.coefficients
            first, *others = (conversion.convert(q, at, size) for q in design.quantities([name]))
            constraint = constraint._replace(
                rows=np.array([q.contrast - first.contrast for q in others])
            )
    elif size is not None:
        raise FitError(
            "size= applies only to the rate of growth in each group of by=, in a model with "
            "size_effect='power' and a free exponent. Leave it out."
        )
    if is_rate and (size := size or estimate.plan.reference_size):
        return constraint._replace(words=f"{constraint.words}, at a size of {size:.3g}", size=size)
    return constraint


def _without_term(
    specification: Specification, estimate: Estimate, name: str, text: str
) -> Constraint:
    """Return the hypothesis that one term of a parameter's formula has no effect."""
    fitted = estimate.design.terms[name].regression
    terms = {term_key(term): term for term in fitted.terms if fitted.terms[term]} if fitted else {}
    if fitted is None or (term := terms.get(term_key(str(text)))) is None:
        message = unknown(f"term in the formula for {name}:", text, terms.values())
        if name not in specification.formulas:
            message += f" For each factor of by=, use effects(fit, {name!r}).anova()."
        raise FitError(message)
    named = np.eye(len(fitted.names))[fitted.terms[term]]
    if not fitted.by and Formula(
        specification.census, name, specification.formulas[name]
    ).interacts(term):
        named = FormulaGrid(specification, estimate.submodel, name).term_rows(term)
    rows = linalg.orth((named @ estimate.design.named_rows(name)).T).T
    return Constraint(rows, np.zeros(len(rows)), [name], f"no effect of {term} on {name}")


def same_coefficients(design: Design, name: str) -> Constraint:
    """Return the hypothesis that a parameter, as it was fitted, is constant."""
    term = design.term(name)
    if term.size + term.within_plot == 1:
        raise FitError(
            f"{name} has one value for all plots in this fit, so there is no effect to test. "
            "Fit with by= or formulas=, on a column that differs between plots, steps or plants."
        )
    _check_size(design, name)
    if term.within_plot and term.parameter.per_step:
        rows = design.in_place(design.within_plot(name), np.eye(term.within_plot))
        words = f"the same {name} in every group"
    else:
        rows = design.in_place(
            design.places(name), linalg.null_space(_constant(design, name)[None]).T
        )
        words = f"the same {name} in every {'step' if term.parameter.per_step else 'group'}"
    note = ""
    if term.regression and not term.regression.by:
        terms = [text for text in term.regression.terms if text not in ("1", "Intercept")]
        if len(terms) > 1:
            note = f"it tests the terms {listing(terms)} together; term= tests one"
    return Constraint(rows, np.zeros(len(rows)), [name], words, note=note)
