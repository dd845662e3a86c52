"""Small PyTensor graphs as functions that threads may share.

JAX compiles the priors in a second, where Numba takes half a minute. Numba is left with the few
distributions that PyTensor cannot state in JAX.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import jax
import numpy as np
import pymc as pm

from fitgrowth.arrays import Floats
from fitgrowth.runtime import double_precision

_CONVERSIONS = "pytensor.link.jax.dispatch"
_IMPORTING = threading.Lock()


class Compiled(NamedTuple):
    call: Callable[..., Any]
    in_jax: bool


def compiled(inputs: list[Any], outputs: list[Any], example: list[Floats]) -> Compiled:
    """Return a graph compiled for arguments like `example`."""
    with suppress(Exception), _leaving_jax_as_it_was():  # it fails in many ways on what it lacks
        in_jax = double_precision(function(inputs, outputs, "JAX").vm.jit_fn)
        in_jax(*example)
        return Compiled(in_jax, True)
    in_numba, lock = function(inputs, outputs, "NUMBA"), threading.Lock()

    def one_at_a_time(*values: Floats) -> list[Floats]:
        with lock:
            return [np.array(output) for output in in_numba(*map(np.array, values))]

    return Compiled(one_at_a_time, False)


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
