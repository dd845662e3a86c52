"""Numbers as readers want them."""

import json
import math
from typing import Any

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


def strict(value: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(part) for key, part in item.items()}
        if isinstance(item, list):
            return [finite(part) for part in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=2, allow_nan=False)
