import jax.numpy as jnp
import numpy as np
import pytest

import fitgrowth as fg
from tests.stands import row


class Logistic(fg.GrowthModel):
    parameters = (fg.Parameter("r"), fg.Parameter("capacity"))

    def rate(self, size, params, stand):
        return params["r"] * size * (1 - stand.mean(size) / params["capacity"])


def test_a_model_of_ones_own_is_simulated_fitted_and_tested():
    initial, times = np.linspace(1, 3, 30), np.arange(0, 400, 40)
    truth = {"r": 0.02, "capacity": 300}
    exact = fg.simulate(Logistic(), truth, initial, times).summary()["mean"]
    np.testing.assert_allclose(exact, 300 / (1 + 149 * np.exp(-0.02 * times)), rtol=1e-8)

    census = fg.simulate(Logistic(), truth | {"sigma": 0.05}, initial, times, seed=1)
    fit = fg.fit(census, Logistic())
    for name, value in truth.items():
        assert row(fit, name)["estimate"] == pytest.approx(value, rel=0.05)
    assert fit.test(r=0.03).p_value < 0.001
    lower, upper = fit.profile("r").credibility_interval
    assert lower < row(fit, "r")["estimate"] < upper


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda self, size, params, stand: size / jnp.sum(size), "Use stand.total"),
        (lambda self, size, params, stand: np.log(size), "Write it with jax.numpy"),
        (lambda self, size, params, stand: params["k"] * size, "reads 'k'"),
        (lambda self, size, params, stand: params["r"], "one rate for each size"),
    ],
)
def test_a_rate_that_would_give_wrong_numbers_is_refused(chenopodium, rate, message):
    with pytest.raises(fg.FitError, match=message):
        fg.fit(chenopodium, type("Faulty", (Logistic,), {"rate": rate})())


def test_a_class_for_an_instance_and_a_bad_form_are_named(chenopodium):
    with pytest.raises(fg.FitError, match=r"Richards\(\), with the brackets"):
        fg.fit(chenopodium, fg.Richards)
    with pytest.raises(fg.FitError, match="Did you mean 'power'"):
        fg.Richards(size_effect="powr")
