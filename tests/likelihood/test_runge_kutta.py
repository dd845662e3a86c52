import jax.numpy as jnp
import numpy as np
import pytest

from fitgrowth.likelihood.runge_kutta import Reached, advance
from fitgrowth.runtime import double_precision


@double_precision
def solved(field, start, span, tolerance, most=300):
    rows = jnp.full((1, 1), start)
    options = {"first": jnp.ones(()), "tolerance": tolerance, "most": most}
    end, solver_steps = advance(field, Reached(rows, field(rows)), jnp.array(span), **options)
    return end.state.item(), end.slope.item(), int(solver_steps)


def logistic(y):
    return y * (1 - y)


@pytest.mark.parametrize("span", [6.0, -2.0, 0.0])
def test_the_logistic_is_followed_either_way(span):
    exact = 1 / (1 + 9 * np.exp(-span))
    assert solved(logistic, 0.1, span, 1e-9)[:2] == pytest.approx(
        (exact, logistic(exact)), abs=1e-8
    )


def test_one_stride_is_of_the_fifth_order():
    errors = [abs(solved(logistic, 0.1, h, 1.0)[0] - 1 / (1 + 9 * np.exp(-h))) for h in (0.1, 0.05)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.4)


def test_a_blow_up_is_nan_within_the_strides_allowed():
    state, _, solver_steps = solved(jnp.square, 1.0, 2.0, 1e-7, most=40)
    assert np.isnan(state)
    assert solver_steps == 40
