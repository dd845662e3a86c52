"""Results as strict JSON: a number that is not finite is null."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from fitgrowth.inference.mle.fit_result import Fit
from fitgrowth.inference.mle.other_form import other_form
from fitgrowth.inference.mle.size_alone import size_alone
from fitgrowth.inference.mle.standard_tests import Finding, standard_tests
from fitgrowth.views import effects
from fitgrowth.views.answer import Answer
from fitgrowth.views.numbers import strict
from fitgrowth.views.reading import problem_counts
from fitgrowth.views.tables import standard_contrasts


def tests(findings: Sequence[Finding]) -> list[dict[str, Any]]:
    return [
        {
            "parameter": name,
            "hypothesis": result.hypothesis,
            "statistic": result.statistic,
            "df": result.df,
            "p_value": result.p_value,
            "method": result.method,
            "replicate": result.replicate,
            "non_overlap": result.non_overlap,
        }
        for name, _, result in findings
    ]


def answer_json(answer: Answer) -> str:
    result = answer.result
    of_treatments = {
        "effects": list(map(effects.as_record, answer.effects)),
        "effects_omitted": [*answer.of_census.omissions, *answer.of_fit.omissions],
        "number_of_tests": answer.number_of_tests,
        "replicate": result.replicate,
        "replicates": result.replicates().to_dict("records"),
    }
    own = _of_fit(result) if isinstance(result, Fit) else _of_posterior(result)
    return strict(_of_any_result(result) | own | of_treatments)


def _of_fit(fit: Fit) -> dict[str, Any]:
    other = other_form(fit)
    return {
        "loglik": fit.loglik,
        "aic": fit.aic,
        "tests": tests(standard_tests(fit)),
        "plot_values": fit.plot_values().to_dict("records"),
        "other_form": other
        and {
            "model": repr(other.fit.model),
            "parameters": other.summary.to_dict("records"),
            "effect_p_value": other.effect and other.effect.p_value,
        },
    }


def _of_posterior(post: Any) -> dict[str, Any]:
    """Return a posterior's keys. It has no maximum, so `loglik` and `aic` are null."""
    return {
        "loglik": None,
        "aic": None,
        "tests": [],
        "contrasts": standard_contrasts(post).to_dict("records"),
        "priors": post.priors.to_dict(),
        "divergences": post.divergences,
        "retries": post.retries,
        "thinning": post.thinning,
        "seed": post.seed,
    }


def comparison_json(table: pd.DataFrame) -> str:
    return strict(
        {"models": table.reset_index().to_dict("records"), "warnings": table.attrs["warnings"]}
    )


def validation_json(table: pd.DataFrame) -> str:
    return strict({"models": table.to_dict("records"), **table.attrs})


def _of_any_result(result: Any) -> dict[str, Any]:
    plain = size_alone(result)
    return {
        "size_alone": plain and plain.summary().to_dict("records"),
        "model": repr(result.model),
        "parameters": result.summary().to_dict("records"),
        "coefficients": result.coefficients().to_dict("records"),
        "varying": result.varying,
        "plan": result.plan.table().to_dict("records"),
        "level": result.level,
        "converged": result.converged,
        "warnings": result.warnings,
        "checks": result.checks().to_dict("records"),
        "problems": problem_counts(result.census),
    }
