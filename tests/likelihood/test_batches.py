from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from fitgrowth.likelihood import batch_maps, packing
from tests import plain
from tests.stands import AT_400, NOISE, trial


def halvings(size):
    """A loop whose length depends on its input, as a solver's does."""
    return jax.lax.while_loop(lambda s: s[0] > 1, lambda s: (s[0] / 2, s[1] + 1), (size, 0))[1]


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(("length", "count"), [(1, 1), (16, 5), (48, 16), (48, 17), (48, 48)])
def test_each_map_gives_every_real_member_its_own_result(monkeypatch, whole, length, count):
    monkeypatch.setattr(batch_maps, "LOOPS_ARE_FAST", whole)
    monkeypatch.setattr(batch_maps, "GROUPS_A_CALL", 3 if whole else 1)
    wanted = np.arange(length) * 7 % 11
    sizes = jnp.asarray(2.0**wanted)
    for results in (
        batch_maps.side_by_side(halvings, sizes),
        batch_maps.in_turn(halvings, sizes, count=jnp.array(count)),
        batch_maps.in_groups(jax.vmap(halvings), sizes, count=jnp.array(count)),
    ):
        assert results[:count].tolist() == wanted[:count].tolist()


@pytest.mark.parametrize("cores", [1, 2, 8])
def test_a_likelihood_over_part_filled_batches_matches_plain_scipy(monkeypatch, cores):
    monkeypatch.setattr(packing, "cores", lambda: cores)
    census = trial(3, [(400, 20, AT_400)] * 10, days=[0, 14, 22, 30, 41, 50, 60])
    expected = plain.loglik(list(plain.steps_of(census.table)), AT_400 | NOISE)
    assert fg.loglik(census, fg.Richards(), AT_400 | NOISE) == pytest.approx(expected, rel=1e-7)
    fit = fg.fit(census, fg.Richards(), noise="independent", intervals="curvature")
    estimates = dict(fit.summary()[["parameter", "estimate"]].to_numpy())
    scores = fit._estimates[0].objective.likelihood.flow.scores(fit._estimates[0].step_params)
    each = [plain.loglik([step], estimates) for step in plain.steps_of(census.table)]
    assert scores.loglik == pytest.approx(each, abs=1e-3)


@pytest.mark.parametrize("changed", ["size", "end", "duration", "first_number", "reference_size"])
def test_a_step_is_packed_anew_if_anything_in_it_differs(chenopodium, changed):
    def packed(steps):
        batches = packing.pack(steps, 16, own_variance=False, seldom=False)
        return np.concatenate([np.ravel(x) for b in batches for x in jax.tree.leaves(b.packed)])

    steps = replace(make_steps(chenopodium), reference_size=2.0)
    if changed == "first_number":
        steps = replace(steps, frame=steps.frame.assign(**{changed: 10.0}))
        other = replace(steps, frame=steps.frame.assign(**{changed: 15.0}))
    else:
        other = replace(steps, **{changed: 1.5 * getattr(steps, changed)})
    before, after_the_first = packed(steps), packed(other)
    packing._cached_on_nodes.cache_clear()
    np.testing.assert_array_equal(after_the_first, packed(other))
    assert not np.array_equal(before, after_the_first, equal_nan=True)
