"""Digests of what would run now. The files on disk may say otherwise, after an upgrade."""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import jax
import numpy as np

_TRACED = ("fitgrowth.models.", "fitgrowth.likelihood.", "fitgrowth.forward.")
"""The packages whose code JAX compiles."""


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def of_computation(function: Callable[..., Any], *arguments: Any) -> str | None:
    """Return a digest of all that a function does with such arguments at present.

    It is None if the function calls back to Python, where JAX cannot see what it does.
    """
    # JAX would reuse its last trace of the same function, so it is handed a new one. And it would
    # leave out the arguments that are not used, without saying which they were.
    traced = jax.jit(lambda *given: function(*given), keep_unused=True).trace(*arguments)
    text = traced.lower().as_text()
    return None if "callback" in text else digest(text, *map(_of_array, _constants(traced.jaxpr)))


def _constants(thing: Any) -> Iterator[Any]:
    """Yield the arrays within a trace. The newest JAX leaves large ones out of the text."""
    if isinstance(thing, tuple | list):
        for part in thing:
            yield from _constants(part)
    elif hasattr(thing, "eqns"):
        yield from getattr(thing, "consts", ())
        for equation in thing.eqns:
            yield from (given.val for given in equation.invars if hasattr(given, "val"))
            yield from _constants([*equation.params.values()])


def _of_array(array: Any) -> str:
    is_key = jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key)
    values = np.asarray(jax.random.key_data(array) if is_key else array)
    return hashlib.sha256(values.tobytes()).hexdigest()


def of_code(module: str) -> str:
    """Return a digest of a module's code and constants, and of our modules that it uses."""
    waiting, by_module = [module], {}
    while waiting:
        if (name := waiting.pop()) in by_module:
            continue
        members = vars(sys.modules[name])
        by_module[name] = [
            (key, _home(thing)) if _is_imported(thing, name) else (key, *_parts(thing))
            for key, thing in sorted(members.items())
            if not key.startswith("__")
        ]
        waiting += filter(_is_ours, map(_home, members.values()))
    return digest(sorted(by_module.items()))


def _home(thing: object) -> str:
    if isinstance(thing, ModuleType):
        return "" if hasattr(thing, "__path__") else thing.__name__
    return str(getattr(thing, "__module__", ""))


def _is_imported(thing: object, module: str) -> bool:
    return (inspect.isfunction(thing) or inspect.isclass(thing)) and _home(thing) != module


def _is_ours(module: str) -> bool:
    return module.startswith(_TRACED)


def _parts(thing: Any) -> Iterator[object]:
    """Yield what identifies a thing, without an address or anything else of this process."""
    inner: Any = ()
    if isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names, thing.co_varnames
        inner = thing.co_consts
    elif inspect.isfunction(thing):
        inner = thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing)
    elif isinstance(thing, property):
        inner = (thing.fget,)
    elif isinstance(thing, classmethod | staticmethod):
        inner = (thing.__func__,)
    elif isinstance(thing, type):
        members = vars(thing) if _is_ours(thing.__module__) else {}
        inner = [(k, v) for k, v in members.items() if k[:2] != "__" or inspect.isfunction(v)]
    elif dataclasses.is_dataclass(thing):
        inner = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    elif isinstance(thing, tuple | list | dict):
        inner = thing.items() if isinstance(thing, dict) else thing
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, str | int | float | slice | None):
        yield thing
    for part in inner:
        yield from _parts(part)
