"""A formula as a model matrix."""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from fitgrowth.census.census import Census
from fitgrowth.census.covariates import column_of
from fitgrowth.census.table.cells import label
from fitgrowth.errors import FitError, listing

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


_QUOTED = r"""(`.*?`|'.*?'|".*?")"""
_NAMES_OF_LABELS = re.compile(
    r"(?i)(bl(oc)?k|rep(licate)?|site|plot|bench|tray|pot|id)[ _.]?(id|no)?"
)


def with_powers(text: str) -> str:
    """Return a formula with R's `^` as Python's `**`, since Python's `^` is a bitwise XOR."""
    parts = re.split(_QUOTED, text)
    parts[::2] = [part.replace("^", "**") for part in parts[::2]]
    return "".join(parts)


def term_key(term: str) -> str:
    """Return a key that is the same for every way of spacing a term, and of writing its powers."""
    return "".join(with_powers(term).split())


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
        self._text = with_powers(text)
        self._provided = {*TRANSFORMS, *self._context}
        with self._explained():
            self._parsed = formulaic.SimpleFormula(formulaic.Formula(self._text))  # type: ignore[arg-type]
            self.columns = self.read_by(self._parsed)

    def read_by(self, terms: Any) -> list[str]:
        factors = [factor for term in terms for factor in term.factors]
        return _read_by(factors, self._census, self._provided)

    def interacts(self, term: str) -> bool:
        """Return whether one of its terms is part of a higher one."""
        factors = {str(each): set(each.factors) for each in self._parsed}
        return term in factors and any(factors[term] < others for others in factors.values())

    @property
    def is_arithmetic(self) -> bool:
        """Whether it is only columns, numbers and mathematical functions, and so safe to run."""
        code = (f for term in self._parsed for f in term.factors if f.eval_method.value == "python")
        nodes = [node for factor in code for node in _nodes(factor.expr)]
        called = {getattr(node.func, "id", "") for node in nodes if isinstance(node, ast.Call)}
        return all(isinstance(node, _ARITHMETIC) for node in nodes) and called <= _HARMLESS

    def matrix(self, data: pd.DataFrame, like: Any = None) -> Any:
        """Return the model matrix, with the levels and knots of an earlier one if it is
        `like` it.
        """
        # An older formulaic takes only Python's own strings for categories.
        data = data.astype({v: object for v in data if isinstance(data[v].dtype, pd.StringDtype)})
        source = self._parsed if like is None else like.model_spec
        with self._explained(), np.errstate(all="ignore"):
            return source.get_model_matrix(data, context=self._context, na_action="raise")

    def numeric_columns(self, matrix: Any) -> list[str]:
        """Return the census's columns that a model matrix takes as numbers."""
        return _read_by(_factors(matrix, "numerical"), self._census, self._provided)

    def categorical_columns(self, matrix: Any) -> list[str]:
        """Return the census's columns that a model matrix takes as labels."""
        return _read_by(_factors(matrix, "categorical"), self._census, self._provided)

    def warnings(self, matrix: Any, data: pd.DataFrame) -> list[str]:
        """Return a warning of each part that runs, but probably not as it was meant."""
        bare = [f.expr for f in _factors(matrix, "numerical") if f.eval_method.value == "lookup"]
        messages = [
            f"{self.fault} takes {name} as a number, with one slope, but its values "
            f"({listing(map(label, np.unique(data[name])), 6)}) look like labels. Write "
            f"C({name}) for labels, or I({name}) if the slope is meant."
            for name in bare
            if column_of(self._census, name) != "time" and _looks_like_labels(name, data[name])
        ]
        outside_calls, calls = re.sub(_QUOTED, "x", self._text), 1
        while calls:
            outside_calls, calls = re.subn(r"\w+\([^()]*\)|\{[^{}]*\}", "x", outside_calls)
        if re.search(r"\w\s*\*\*", outside_calls):
            messages.append(
                f"{self.fault} has a power outside I(), where it only crosses terms and so changes "
                "nothing. For a square, write I(x^2)."
            )
        return messages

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


def _factors(matrix: Any, kind: str) -> list[Any]:
    spec = matrix.model_spec
    kinds = {expr: taken.value for expr, (taken, _) in spec.encoder_state.items()}
    factors = {factor.expr: factor for term in spec.terms for factor in term.factors}
    return [factor for expr, factor in factors.items() if kinds.get(expr) == kind]


def _looks_like_labels(name: str, column: pd.Series) -> bool:
    """Return whether a column has three or more whole numbers, which count off or name things."""
    values = np.unique(column.to_numpy(dtype=float))
    if len(values) < 3 or (values % 1).any():
        return False
    counts_off = values[0] in (0, 1) and (np.diff(values) == 1).all()
    return bool(counts_off or _NAMES_OF_LABELS.fullmatch(name))


def _nodes(code: str) -> list[ast.AST]:
    return list(ast.walk(ast.parse(re.sub(r"`.*?`", "0", code).strip(), mode="eval")))


def _read_by(factors: Any, census: Census, provided: set[str]) -> list[str]:
    """Return the columns that a formula reads. A name is a function only where it is called.

    formulaic's own list leaves out the arguments of some functions, and any column that is named
    as one of them is.
    """
    names: set[str] = set()
    called: set[str] = set()
    for factor in factors:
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
