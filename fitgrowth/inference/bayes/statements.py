"""Reading a comparison such as "0.5 < delta < 1", and judging it in each draw."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError

_COMPARISONS = {
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
}


def share_that_holds(statement: str, draws_of: Callable[[str], Floats]) -> float:
    """Return the share of the draws in which a comparison holds for every group.

    `draws_of` gives a parameter's draws, over (group, chain, draw).
    """
    try:
        tree = ast.parse(str(statement).strip(), mode="eval").body
    except SyntaxError:
        tree = ast.Constant(None)
    fault = FitError(
        f"{statement!r} must compare parameters and numbers with < or >, as in 'a > 1'."
    )
    if not isinstance(tree, ast.Compare) or not {*map(type, tree.ops)} <= _COMPARISONS.keys():
        raise fault

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return number
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(top, ast.Div(), ast.Constant(value=int() | float() as bottom)) if bottom:
                return value(top) / bottom
            case ast.Name(id=name):
                return draws_of(name)
        raise fault

    sides = [value(node) for node in (tree.left, *tree.comparators)]
    pairs = zip(tree.ops, sides, sides[1:], strict=False)
    holds = reduce(operator.and_, (_COMPARISONS[type(op)](*both) for op, *both in pairs))
    return float(np.atleast_3d(holds).all(axis=0).mean())
