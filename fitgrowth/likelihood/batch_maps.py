"""The ways for a compiled function to map another over the first axis of a batch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array

LOOPS_ARE_FAST = jaxlib.version.__version_info__ >= (0, 12)
"""Older jaxlibs dispatch each operation in a loop separately, which outweighs the arithmetic."""
GROUP = 16
"""The members that `in_groups` takes together."""
GROUPS_A_CALL = 3 if LOOPS_ARE_FAST else 1
"""A call costs about as much as a group's work, and a group that is only padding costs nothing."""


def side_by_side(function: Callable[..., Any], *batch: Any) -> Any:
    """Map a function over all members at once, which suits a fixed amount of work."""
    if _length(batch) > 1:
        return jax.vmap(function)(*batch)
    # A mapped loop copies its whole state at each turn, which one large member is spared.
    return jax.tree.map(lambda leaf: leaf[None], function(*_member(batch, 0)))


def in_turn(function: Callable[..., Any], *batch: Any, count: Array) -> Any:
    """Map a function over the first `count` members, so that none waits for another's solver.

    The results of the other members mean nothing. Where loops are slow, it maps side by side.
    """
    if _length(batch) == 1 or not LOOPS_ARE_FAST:
        return side_by_side(function, *batch)
    traced_once = jax.jit(function)

    def solve(i: Array, results: Any) -> Any:
        store = partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0)
        return jax.tree.map(store, results, traced_once(*_member(batch, i)))

    shapes = jax.eval_shape(traced_once, *_member(batch, 0))
    empty = jax.tree.map(lambda row: jnp.zeros((_length(batch), *row.shape), row.dtype), shapes)
    return jax.lax.fori_loop(0, count, solve, empty)


def in_groups(function: Callable[..., Any], *batch: Any, count: Array) -> Any:
    """Apply a function of a batch to one group after another, as far as `count` members.

    A batch of any other length than `GROUPS_A_CALL` groups is passed to the function whole.
    """
    if GROUPS_A_CALL == 1 or _length(batch) != GROUPS_A_CALL * GROUP:
        return function(*batch)
    groups = jax.tree.map(lambda leaf: leaf.reshape(-1, GROUP, *leaf.shape[1:]), batch)
    results = in_turn(function, *groups, count=-(-count // GROUP))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), results)


def _length(batch: Any) -> int:
    return len(jax.tree.leaves(batch)[0])


def _member(batch: Any, i: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.lax.dynamic_index_in_dim(leaf, i, keepdims=False), batch)
