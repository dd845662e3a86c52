"""Numbers as readers want them."""

import numpy as np


def number(value: float, digits: int = 4) -> str:
    """Format a number to a few significant digits, without an exponent for everyday sizes."""
    if np.isnan(value):
        return "-"
    if np.isinf(value):
        return "open"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def p_value(value: float) -> str:
    if np.isnan(value):
        return "-"
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def p_phrase(value: float) -> str:
    text = p_value(value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def span(lower: float, upper: float) -> str:
    if np.isinf(lower) and np.isinf(upper):
        return "open at both ends"
    if np.isinf(lower) or np.isinf(upper):
        return f"below {number(upper)}" if np.isinf(lower) else f"above {number(lower)}"
    return f"{number(lower)} to {number(upper)}"
