"""Results as strict JSON: a number that is not finite is null."""

import json
import math
from collections.abc import Sequence
from typing import Any

from fitgrowth.inference.findings import Finding
from fitgrowth.inference.fit import Fit
from fitgrowth.views.sentences import problem_counts


def strict(value: Any) -> str:
    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(part) for key, part in item.items()}
        if isinstance(item, list):
            return [finite(part) for part in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=2, allow_nan=False)


def fit_json(fit: Fit, findings: Sequence[Finding]) -> str:
    tests = [
        {
            "parameter": name,
            "hypothesis": result.hypothesis,
            "statistic": result.statistic,
            "df": result.df,
            "p_value": result.p_value,
            "method": result.method,
            "non_overlap": result.non_overlap,
        }
        for name, _, result in findings
    ]
    found = {
        "model": repr(fit.model),
        "parameters": fit.summary().to_dict("records"),
        "coefficients": fit.coefficients().to_dict("records"),
        "level": fit.level,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "converged": fit.converged,
        "tests": tests,
        "warnings": fit.warnings,
        "problems": problem_counts(fit.census),
    }
    return strict(found)
