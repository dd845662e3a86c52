"""`jax.jit` whose compiled functions are kept on disk.

JAX's own cache finds a function only after tracing it again, and importing and tracing diffrax take
several times as long as a small fit. It is also one setting for the whole process, and so would
take in the user's own code.
"""

import functools
import inspect
import os
import pickle
import platform
import re
import threading
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from fitgrowth.compiling import fingerprints, store
from fitgrowth.threads import in_background

Kernel = Callable[..., Any]
_MOST_IN_MEMORY = 128
_FINDERS: dict[Kernel, Callable[..., Kernel]] = {}
_OPTIONS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
"""Some versions of XLA hand sums to a library, whose call costs more than ours are worth."""
_QUICK_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1}
_LAYOUT = 1
"""Of an entry. A change to it must change the keys."""


class UsersCode(ABC):
    """A static argument that holds code, and is known by what that computed when it was made."""

    fingerprint: str

    @abstractmethod
    def check_unchanged(self) -> None:
        """Raise if a trace made now would be of something else."""

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UsersCode) and self.fingerprint == other.fingerprint

    def __repr__(self) -> str:
        return self.fingerprint


def cached_jit(*, static: int, seldom: bool = False) -> Callable[[Kernel], Kernel]:
    """Compile and cache a function of arrays, after `static` values that differ in repr.

    One that is called `seldom` is compiled in less time, and runs a little slower.
    """

    def decorate(function: Kernel) -> Kernel:
        @functools.lru_cache(_MOST_IN_MEMORY)
        def entry(options: tuple[Any, ...], tree: Any, shapes: Any, device: int) -> _Entry:
            return _Entry(function, repr((options, tree, shapes, seldom, device)), seldom)

        def find(*arguments: Any) -> Kernel:
            options, arrays = arguments[:static], arguments[static:]
            leaves, tree = jax.tree.flatten(arrays)
            kinds: Any = tuple(
                [(getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves]
            )
            if any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves))):
                return _bound(function, options)
            return entry(options, tree, kinds, _default_device().id).compiled(options, arrays)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return find(*arguments)(*arguments[static:])

        _FINDERS[call] = find
        return call

    return decorate


def prepare(function: Kernel, *arguments: Any) -> None:
    """Load or compile a `cached_jit` function for such arguments, without running it."""
    _FINDERS[function](*arguments)


def _bound(function: Kernel, options: tuple[Any, ...]) -> Kernel:
    for option in options:
        if isinstance(option, UsersCode):
            option.check_unchanged()
    return functools.partial(function, *options)


class _Entry:
    """One function for one kind of argument. Threads that ask at once wait for the first."""

    def __init__(self, function: Kernel, kind: str, seldom: bool) -> None:
        self._seldom = seldom
        self._function, self._kind, self._lock = function, kind, threading.Lock()
        self._compiled: Kernel | None = None

    def compiled(self, options: tuple[Any, ...], arrays: Any) -> Kernel:
        with self._lock:
            if self._compiled is None:
                code = fingerprints.of_code(self._function.__module__)
                key = fingerprints.digest(
                    self._function.__name__, self._kind, code, _platform(), _LAYOUT
                )
                self._compiled = _load(store.read(key)) or self._compile_once(key, options, arrays)
            return self._compiled

    def _compile_once(self, key: str, options: tuple[Any, ...], arrays: Any) -> Kernel:
        with store.locked(key):  # another process may have been compiling it
            return _load(store.read(key)) or _compile(
                key, _bound(self._function, options), arrays, self._seldom
            )


def _default_device() -> Any:
    """Return the device that JAX compiles for, which the user may have chosen."""
    chosen = jax.config.jax_default_device
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _load(content: bytes | None) -> Kernel | None:
    if content is None:
        return None
    load = serialize_executable.deserialize_and_load
    # Where it has this argument, JAX would else spread the function over all of the user's devices.
    on_one = "execution_devices" in inspect.signature(load).parameters
    devices: Any = {"execution_devices": [_default_device()]} if on_one else {}
    with suppress(Exception):  # whatever this JAX cannot load, it can compile
        needs_lapack, parts = pickle.loads(zlib.decompress(content))
        if needs_lapack:  # which JAX links only when it first lowers a use of it
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
        return load(*parts, **devices)
    return None


def compile_now(function: Kernel, arrays: Any) -> Kernel:
    """Compile a function that holds its data, and so cannot be cached for a later run."""
    return _from_lowered(jax.jit(function).lower(*arrays), _OPTIONS)


def _from_lowered(lowered: Any, wanted: dict[str, Any]) -> Any:
    options = {name: value for name, value in wanted.items() if _is_known(name, value)}
    return in_background(lowered.compile, options).result()  # so that Ctrl-C is heard


def _compile(key: str, function: Kernel, arrays: Any, seldom: bool) -> Kernel:
    lowered = jax.jit(function).lower(*arrays)
    compiled = _from_lowered(lowered, _OPTIONS | _QUICK_OPTIONS if seldom else _OPTIONS)
    # A model that calls back to Python cannot be kept.
    with suppress(ValueError, TypeError, AttributeError, RuntimeError, pickle.PicklingError):
        entry = "lapack" in lowered.as_text(), serialize_executable.serialize(compiled)
        store.write(key, content := zlib.compress(pickle.dumps(entry), 1))
        # The newest JAX keeps a large constant as the user's own array, which may yet change.
        if getattr(getattr(compiled, "_params", None), "const_args", None):
            return _load(content) or compiled
    return compiled


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    with suppress(RuntimeError):
        jax.jit(lambda x: x).lower(0).compile({option: value})
        return True
    return False


@functools.cache
def _platform() -> tuple[str, ...]:
    """Return all that compiled code depends on beside our own. A cluster's nodes share one home."""
    processor = platform.node()
    with suppress(OSError, IndexError):
        processor = re.findall(r"(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text())[0]
    return (
        jax.__version__,
        jaxlib.version.__version__,
        *map(metadata.version, ("diffrax", "equinox")),
        jax.local_devices()[0].device_kind,
        platform.machine(),
        processor,
        os.environ.get("XLA_FLAGS", ""),
    )
