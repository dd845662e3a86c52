"""A parameter as a regression on what is known of the plots."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitgrowth.arrays import Floats
from fitgrowth.census.census import Census
from fitgrowth.census.steps import Steps
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, listing

_MATHEMATICS = {
    name: getattr(np, name) for name in ("sqrt", "abs", "log1p", "expm1", "sin", "cos", "pi")
}
"""What a formula in R may use, and formulaic does not bring."""


class Regression(NamedTuple):
    """A model matrix over steps, as `basis @ inv(to_named)`.

    The search uses the orthogonal `basis`, so the scale of a covariate cannot upset it.
    """

    basis: Floats
    to_named: Floats
    names: list[str]
    terms: dict[str, list[int]]
    labels: list[str]
    """For each step, its covariates' values."""


def regression(census: Census, steps: Steps, name: str, formula: str) -> Regression:
    import formulaic  # takes a moment, and most fits have no formula
    from formulaic.transforms import TRANSFORMS

    plots = pd.Index(steps.frame["plot"].unique())
    fault = f"The formula {formula!r} for {name}"
    if not isinstance(formula, str) or "~" in formula.strip().removeprefix("~"):
        raise FitError(f"{fault} must be only a right-hand side, such as 'log(density)'.")
    try:
        parsed = formulaic.SimpleFormula(formulaic.Formula(formula))  # type: ignore[arg-type]
        context = {**_MATHEMATICS, "factor": TRANSFORMS["C"]}
        used = _columns(parsed, census, {*TRANSFORMS, *context})
        data = pd.DataFrame({v: census.covariate(v).loc[plots] for v in used}, index=plots)
        # An older formulaic takes only Python's own strings for categories.
        data = data.astype({v: object for v in used if isinstance(data[v].dtype, pd.StringDtype)})
        with np.errstate(all="ignore"):
            matrix = parsed.get_model_matrix(data, context=context, na_action="raise")
    except (formulaic.errors.FormulaicError, ValueError, SyntaxError, TypeError) as error:
        raise FitError(
            f"{fault} cannot be used: {str(error).splitlines()[0]} "
            "Write it on columns that describe whole plots, as in 'log(density)'."
        ) from None
    values = np.asarray(matrix, dtype=float)
    if not np.isfinite(values).all():
        bad = plots[~np.isfinite(values).all(axis=1)]
        raise FitError(f"{fault} is not finite for plot {listing(map(repr, bad))}. Change it.")
    norms = np.linalg.norm(values, axis=0)
    if not len(norms) or not norms.all() or np.linalg.matrix_rank(values / norms) < len(norms):
        raise FitError(
            f"{fault} has {len(norms)} coefficients ({listing(matrix.columns)}), which these "
            f"{len(plots)} plots cannot tell apart. Use fewer terms."
        )
    at = plots.get_indexer(pd.Index(steps.frame["plot"]))
    q, r = np.linalg.qr(values[at])
    scale = np.sqrt(len(steps))
    labels = [", ".join(map(label, row)) or "all" for row in data.to_numpy(dtype=object)]
    return Regression(
        basis=q * scale,
        to_named=np.linalg.inv(r) * scale,
        names=list(matrix.columns),
        terms={str(term): list(cols) for term, cols in matrix.model_spec.term_indices.items()},
        labels=[labels[i] for i in at],
    )


def _columns(parsed: Any, census: Census, provided: set[str]) -> list[str]:
    """The columns that a formula reads. A name is a function only where it is called.

    formulaic's own list leaves out the arguments of some functions, and any column that is named
    as one of them is.
    """
    names: set[str] = set()
    called: set[str] = set()
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            names.update(re.findall(r"`(.*?)`", factor.expr))
            nodes = list(ast.walk(ast.parse(re.sub(r"`.*?`", "0", factor.expr).strip())))
            calls = [node for node in nodes if isinstance(node, ast.Call)]
            functions = [call.func for call in calls if isinstance(call.func, ast.Name)]
            called.update(function.id for function in functions)
            names.update(n.id for n in nodes if isinstance(n, ast.Name) and n not in functions)
            names.update(
                ast.literal_eval(call.args[0])
                for call in calls
                if getattr(call.func, "id", "") == "Q"
            )
    columns = names - (provided - {*census.table.columns, *census.plots.columns})
    for name in columns & called:
        raise ValueError(f"{name} is both a column and a function in it, so rename the column.")
    return sorted(columns)
