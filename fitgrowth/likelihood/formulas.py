"""A formula as a model matrix."""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.errors import FitError

_MATHEMATICS = {
    name: getattr(np, name) for name in ("sqrt", "abs", "log1p", "expm1", "sin", "cos", "pi")
}
"""What a formula in R may use, and formulaic does not bring."""
_HARMLESS = {*_MATHEMATICS, "log", "log2", "log10", "exp", "factor", "C", "I"}
_HARMLESS |= {"center", "scale", "poly", "bs", "cr", "cc"}
_ARITHMETIC = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


class Formula:
    """A right-hand side, parsed but not yet run.

    Attributes:
        fault: How an error about it begins.
        columns: The census's columns that it reads.
    """

    def __init__(self, census: Census, name: str, text: str) -> None:
        import formulaic  # takes a moment, and most fits have no formula
        from formulaic.transforms import TRANSFORMS

        self.fault = f"The formula {text!r} for {name}"
        if not isinstance(text, str) or "~" in text.strip().removeprefix("~"):
            raise FitError(f"{self.fault} must be only a right-hand side, such as 'log(density)'.")
        self._census, self._context = census, {**_MATHEMATICS, "factor": TRANSFORMS["C"]}
        self._provided = {*TRANSFORMS, *self._context}
        with self._explained():
            self._parsed = formulaic.SimpleFormula(formulaic.Formula(text))  # type: ignore[arg-type]
            self.columns = self.read_by(self._parsed)

    def read_by(self, terms: Any) -> list[str]:
        return _columns(terms, self._census, self._provided)

    @property
    def is_arithmetic(self) -> bool:
        """Whether it is only columns, numbers and mathematical functions, and so safe to run."""
        code = (f for term in self._parsed for f in term.factors if f.eval_method.value == "python")
        nodes = [node for factor in code for node in _nodes(factor.expr)]
        called = {getattr(node.func, "id", "") for node in nodes if isinstance(node, ast.Call)}
        return all(isinstance(node, _ARITHMETIC) for node in nodes) and called <= _HARMLESS

    def matrix(self, data: pd.DataFrame, like: Any = None) -> Any:
        """With the categories, centres and knots of an earlier matrix, if it is `like` one."""
        # An older formulaic takes only Python's own strings for categories.
        data = data.astype({v: object for v in data if isinstance(data[v].dtype, pd.StringDtype)})
        source = self._parsed if like is None else like.model_spec
        with self._explained(), np.errstate(all="ignore"):
            return source.get_model_matrix(data, context=self._context, na_action="raise")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from formulaic.errors import FormulaicError

        try:
            yield
        except (FormulaicError, ValueError, SyntaxError, TypeError) as error:
            raise FitError(
                f"{self.fault} cannot be used: {str(error).splitlines()[0]} "
                "Write it on the census's columns, as in 'log(density) + species'."
            ) from None


def _nodes(code: str) -> list[ast.AST]:
    return list(ast.walk(ast.parse(re.sub(r"`.*?`", "0", code).strip(), mode="eval")))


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
            nodes = _nodes(factor.expr)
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
