import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fitgrowth as fg
from fitgrowth.likelihood.frozen import Frozen
from fitgrowth.models.equations import of_every_plant, separated
from fitgrowth.models.special import logrel
from fitgrowth.models.stand import Stand
from fitgrowth.runtime import double_precision
from tests.models.test_own_model import Logistic

SIZE = np.array([0.3, 1.0, 2.5, 7.0])
RICHARDS = {"kappa": 0.2, "alpha": 30.0, "delta": 0.6}


class Exponential(fg.GrowthModel):
    parameters = (fg.Parameter("r", start=0.1),)

    def rate(self, size, params, stand):
        return params["r"] * size


class DeclaredLogistic(Logistic):
    def power_law(self, size, params, stand):
        return params["r"] * (1 - stand.mean(size) / params["capacity"]), 1.0


@double_precision
def end_state(equations_of, model, params):
    stand = Stand.of_plants(SIZE, 4, 4, 1)
    first, field, plants = equations_of(model, params, jnp.log(SIZE), 1.5, stand, True)
    if field is None:
        return np.asarray(plants(first + 1)), 0
    flat = jax.jit(lambda _, y: field(y.reshape(first.shape)).ravel())
    end = solve_ivp(flat, (0, 1), first.ravel(), rtol=1e-11, atol=1e-12).y[:, -1]
    return np.asarray(plants(end.reshape(first.shape))), first.size


@pytest.mark.parametrize("a", [0.0, 0.7, 1.0, 1.0001, 1.4])
@pytest.mark.parametrize(
    ("model", "params", "equations"),
    [
        (fg.Asymmetry(size_effect="power"), {"c": 0.3}, 0),
        (fg.Richards(size_effect="power"), RICHARDS, 1),
        (fg.Richards(size_effect="power"), RICHARDS | {"alpha": 2.0}, 1),
        (DeclaredLogistic(), {"r": 0.4, "capacity": 9.0}, 1),
    ],
    ids=["constant pace", "shared pace", "shrinking", "a user's own"],
)
def test_separation_gives_the_sizes_and_responses_of_the_rate(model, params, equations, a):
    found, solved = end_state(separated, model, params | {"a": a})
    expected, _ = end_state(of_every_plant, model, params | {"a": a})
    assert solved == equations
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("x", [-0.5, -9.9e-4, 9.9e-4, 1.1e-3, 4.0])
def test_logrel_has_its_value_and_slope_on_both_sides_of_its_series(x):
    value, slope = map(float, double_precision(jax.value_and_grad(logrel))(x))
    assert value == pytest.approx(np.log1p(x) / x, rel=1e-13)
    assert slope == pytest.approx((x / (1 + x) - np.log1p(x)) / x**2, rel=1e-9)


def test_a_declared_power_law_changes_no_likelihood():
    class Declared(Exponential):
        def power_law(self, size, params, stand):
            return params["r"], 1.0

    truth = {"r": 0.02, "boxcox": 0, "sigma": 0.05}
    census = fg.simulate(Exponential(), truth, np.linspace(1, 3, 30), range(0, 200, 40), seed=1)
    assert Frozen(Declared()).separable
    assert not Frozen(Exponential()).separable
    declared, plain = (
        fg.fit(census, model, noise="independent", intervals="curvature")
        for model in (Declared(), Exponential())
    )
    assert declared.loglik == pytest.approx(plain.loglik, abs=1e-3)
    assert declared.params() == pytest.approx(plain.params(), rel=1e-3, abs=1e-4)


def shifting(params, stand, size):
    return params["r"] / (1 + stand.mean(size))


@pytest.mark.parametrize(
    ("rate", "law", "message"),
    [
        (lambda v, p, s: p["r"] * jnp.minimum(v, 10), lambda v, p, s: (p["r"], 1), "not its rate"),
        (lambda v, p, s: v ** shifting(p, s, v), lambda v, p, s: (1, shifting(p, s, v)), "changes"),
        (lambda v, p, s: p["r"] * v, lambda v, p, s: p["r"], "a pace and an exponent"),
        (lambda v, p, s: p["r"] * v, lambda v, p, s: (np.abs(p["r"]), 1), "with jax.numpy"),
    ],
)
def test_a_power_law_that_would_give_wrong_numbers_is_refused(chenopodium, rate, law, message):
    methods = {"rate": staticmethod(rate), "power_law": staticmethod(law)}
    with pytest.raises(fg.FitError, match=message):
        fg.fit(chenopodium, type("Mistaken", (Exponential,), methods)())


def test_an_inherited_power_law_is_dropped_with_the_rate_that_it_gave():
    class Renamed(fg.Richards):
        pass

    class Capped(fg.Richards):
        def rate(self, size, params, stand):
            return jnp.minimum(super().rate(size, params, stand), 1e9)

    assert Frozen(Renamed(size_effect="power")).separable
    assert not Frozen(Capped(size_effect="power")).separable
