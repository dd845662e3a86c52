"""Small PyTensor graphs as functions that threads may share.

JAX compiles the priors in a second, where Numba takes half a minute. Numba is left with the few
distributions that PyTensor cannot state in JAX.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
import numpy as np
import pymc as pm

from fitgrowth.arrays import Floats
from fitgrowth.runtime import double_precision

_CONVERSIONS = "pytensor.link.jax.dispatch"
_IMPORTING = threading.Lock()


def traceable(x: Any, outputs: list[Any]) -> Callable[[Any], Any]:
    """Return a graph of the vector `x` as a function that JAX can trace and differentiate."""
    with _leaving_jax_as_it_was():
        return function([x], outputs, "JAX").vm.jit_fn


@double_precision
def traceable_if_possible(x: Any, scalar: Any) -> Callable[[Any], Any] | None:
    """Return `traceable` for one scalar, or None if JAX lacks a part of it or of its gradient."""
    with suppress(Exception):  # it fails in many ways on what it lacks
        in_jax = traceable(x, [scalar])
        jax.eval_shape(jax.grad(lambda at: in_jax(at)[0]), np.zeros(x.type.shape))
        return lambda at: in_jax(at)[0]
    return None


def in_numba(x: Any, outputs: list[Any]) -> Callable[[Floats], list[Floats]]:
    """Return a graph of the vector `x` as a function that one thread at a time goes through."""
    compiled, lock = function([x], outputs, "NUMBA"), threading.Lock()

    def one_at_a_time(at: Floats) -> list[Floats]:
        with lock:
            return [np.array(output) for output in compiled(np.array(at))]

    return one_at_a_time


def function(inputs: list[Any], outputs: list[Any], mode: str) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*BLAS installation")  # none is used here
        built = pm.pytensorf.compile(inputs, outputs, mode=mode, on_unused_input="ignore")
    built.trust_input = True
    return built


@contextmanager
def _leaving_jax_as_it_was() -> Iterator[None]:
    """Restore JAX's precision afterwards.

    Importing PyTensor's conversions switches all of the user's JAX code to float64.
    So that is undone, and the import with it: the user's own PyMC models count on that switch when
    they first ask for JAX.
    """
    with _IMPORTING:
        imported, precise = _CONVERSIONS in sys.modules, jax.config.read("jax_enable_x64")
        try:
            yield
        finally:
            if not imported:
                jax.config.update("jax_enable_x64", precise)
                for name in [name for name in list(sys.modules) if name.startswith(_CONVERSIONS)]:
                    del sys.modules[name]
                package, _, module = _CONVERSIONS.rpartition(".")
                vars(sys.modules[package]).pop(module, None)
