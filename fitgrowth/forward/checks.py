"""Checks on the sizes and times that a simulation starts from."""

import numpy as np
from numpy.typing import ArrayLike

from fitgrowth.arrays import Floats
from fitgrowth.errors import FitError


def vector(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        array = np.array([])
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise FitError(f"{name} must be a flat, non-empty list of finite numbers.")
    return array


def positive_sizes(initial: ArrayLike) -> Floats:
    size = vector("initial", initial)
    if (size <= 0).any():
        raise FitError(f"initial holds the size {size.min():g}. Give only sizes above 0.")
    return size


def increasing_times(times: ArrayLike) -> Floats:
    when = vector("times", times)
    if (np.diff(when) <= 0).any():
        at = int(np.argmax(np.diff(when) <= 0))
        raise FitError(
            f"times must increase, but {when[at + 1]:g} follows {when[at]:g}. Sort them."
        )
    return when
