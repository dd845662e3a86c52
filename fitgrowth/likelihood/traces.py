"""`jax.jit` whose traces are kept on disk.

JAX's own cache keeps what is compiled, but finds it only after tracing again, and importing and
tracing diffrax take several times as long as a small fit. Only the built-in models are kept, since
a user's model may change under the same name.
"""

import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

from fitgrowth.likelihood.flow import Frozen
from fitgrowth.runtime import cache_folder

Kernel = Callable[..., Any]
_TRACING = threading.Lock()


def kept(result: Any) -> Callable[[Kernel], Kernel]:
    """For a function of a `Frozen`, one more static value and arrays, that gives a `result`."""

    def decorate(function: Kernel) -> Kernel:
        @functools.cache
        def compiled(frozen: Frozen, option: Any, tree: Any, shapes: Any) -> Kernel:
            def flat(*leaves: Any) -> tuple[Any, ...]:
                return tuple(function(frozen, option, *jax.tree.unflatten(tree, leaves)))

            folder = cache_folder()
            if folder is None or not type(frozen.model).__module__.startswith("fitgrowth."):
                return jax.jit(flat)
            key = function.__name__, frozen.description, option, str(tree), shapes, _code()
            path = folder / f"trace-{hashlib.sha256(repr(key).encode()).hexdigest()}"
            return jax.jit(jax.export.deserialize(_trace(path, flat, shapes)).call)

        @functools.wraps(function)
        def call(frozen: Frozen, option: Any, *arrays: Any) -> Any:
            leaves, tree = jax.tree.flatten(arrays)
            shapes = tuple((np.shape(leaf), leaf.dtype) for leaf in leaves)
            with _TRACING:  # or each thread would trace it for itself
                kernel = compiled(frozen, option, tree, shapes)
            return result(*kernel(*leaves))

        return call

    return decorate


def _trace(path: Path, function: Kernel, shapes: Any) -> bytearray:
    """From the file, which begins with its checksum, or else made and written there."""
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return bytearray(stored[32:])
    except OSError:
        pass
    arguments = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    data = jax.export.export(jax.jit(function))(*arguments).serialize()
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(data).digest() + data)
        os.replace(file.name, path)
    except OSError:
        pass  # a full disk costs time, and nothing else
    return data


@functools.cache
def _code() -> str:
    """All that a trace depends on beside its arguments."""
    digest, package = hashlib.sha256(jax.default_backend().encode()), Path(__file__).parents[1]
    for folder in "models", "likelihood", "forward":
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    versions = map(metadata.version, ("jax", "jaxlib", "diffrax", "equinox"))
    return " ".join([digest.hexdigest(), *versions])
