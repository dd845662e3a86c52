import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.growth import GrowthLikelihood
from tests import plain
from tests.stands import AT_400, NOISE, papers_design, stand, trial

VALUES = AT_400 | NOISE


@pytest.mark.parametrize("name", ["radiata", "hauersteig4"])
def test_reference_points(field_data, reference, name):
    census = fg.read_census(field_data / "reference" / f"{name}.csv")
    expected = reference[name]
    assert make_steps(census).residuals.sum() == expected["residuals"]
    maxima = [expected[noise] for noise in ("independent", "shared")]
    points = expected["points"] + [
        {"params": m["estimates"], "loglik": m["loglik"]} for m in maxima
    ]
    for point in points:
        found = fg.loglik(census, fg.Richards(), point["params"])
        assert found == pytest.approx(point["loglik"], abs=0.01)


@pytest.mark.parametrize(
    "change",
    [{}, {"delta": 1}, {"delta": 2, "kappa": 0.05}, {"boxcox": 0}, {"interval_power": 0.4}],
)
def test_matches_plain_scipy_with_deaths(chenopodium, change):
    steps = list(plain.steps_of(chenopodium.table))
    found = fg.loglik(chenopodium, fg.Richards(), VALUES | change)
    assert found == pytest.approx(plain.loglik(steps, VALUES | change), rel=1e-7)


def test_power_form_and_area_match_plain_scipy(chenopodium):
    values = VALUES | {"alpha": 1e6}
    steps = [(*step[:3], 0.09) for step in plain.steps_of(chenopodium.table)]
    found = fg.loglik(chenopodium, fg.Richards(size_effect="power", capacity="area"), values)
    assert found == pytest.approx(plain.loglik(steps, values, power=True), rel=1e-7)


def test_laplace_matches_quadrature():
    census = stand(1, shared_sd=0.16)
    values = VALUES | {"shared_sd": 0.16}
    expected = plain.loglik(list(plain.steps_of(census.table)), values)
    assert fg.loglik(census, fg.Richards(), values) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("noise", ["independent", "shared"])
@pytest.mark.parametrize(("delta", "boxcox"), [(0.8, 0.25), (1.0, 0.0)])
def test_gradient_matches_differences_of_the_full_system(noise, delta, boxcox):
    specification = Specification(papers_design(2, shared_sd=0.1), fg.Richards(), noise=noise)
    objective = specification.growth.objective()
    at = np.array([np.log(0.016), np.log(1.16), np.log(2460), delta, boxcox, -1.0, 0.1, 0.15])
    at = at[: objective.design.size]

    def full(x):
        return specification.likelihood.exact(objective.design.step_params(x)).loglik.sum()

    differences = [(full(at + h) - full(at - h)) / 2e-5 for h in 1e-5 * np.eye(len(at))]
    np.testing.assert_allclose(objective(at).gradient, differences, rtol=2e-3, atol=0.02)


def test_the_fast_path_notices_when_one_plant_takes_over():
    initial = np.r_[np.random.default_rng(3).lognormal(0, 1, 300), 40]
    values = {"kappa": 0.02, "a": 2.2, "alpha": 20, "delta": 2, "boxcox": 0, "sigma": 0.01}
    census = fg.simulate(fg.Richards(), values, initial, [0, 0.55], seed=3)
    likelihood = GrowthLikelihood(make_steps(census), fg.Richards())
    step_params = np.array([[*values.values(), 0, 0]])
    first = likelihood
    while (finer := likelihood.refined(step_params)) is not likelihood:
        likelihood = finer
    assert (first.accuracy.nodes, likelihood is first) == (16, False)
    expected = plain.loglik(list(plain.steps_of(census.table)), values)
    assert likelihood.scores(step_params).loglik.sum() == pytest.approx(expected, abs=0.01)


def test_the_effect_of_a_step_is_found_beyond_a_plateau():
    # At this speed the model levels off early in the step, so u = 0 is a local mode.
    values = VALUES | {"kappa": 0.3, "delta": 2, "shared_sd": 1.0}
    census = fg.simulate(
        fg.Richards(), values | {"shared_sd": 0}, np.linspace(500, 900, 30), [0, 1], seed=1
    )
    step = next(plain.steps_of(census.table))
    fast = values | {"kappa": 9.0}
    grid = -np.log(30) + np.linspace(-0.06, 0.06, 121)
    joint = [plain.given_effect(step, fast, u) + stats.norm.logpdf(u) for u in grid]
    expected = special.logsumexp(joint) + np.log(grid[1] - grid[0])
    assert fg.loglik(census, fg.Richards(), fast) == pytest.approx(expected, abs=0.01)


def test_a_failed_solve_is_minus_infinity_with_a_finite_gradient():
    census = stand(4)
    scores = GrowthLikelihood(make_steps(census), fg.Asymmetry()).scores(
        np.tile([3.0, 50.0, 0.25, 0.12, 0, 0], (8, 1))
    )
    assert np.isneginf(scores.loglik).all()
    assert np.isfinite(scores.gradient).all()
    assert fg.loglik(census, fg.Asymmetry(), {"a": 3, "c": 50} | NOISE) == -np.inf


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (VALUES | {"kapa": 1}, "no parameter 'kapa'. Did you mean 'kappa'"),
        (AT_400, "No value is given for boxcox, sigma"),
        (VALUES | {"alpha": -1}, "alpha=-1 is negative"),
        (VALUES | {"sigma": 0}, "sigma=0 is not possible"),
        (VALUES | {"a": "big"}, "not a finite number"),
        (VALUES | {"a": [1, 2]}, "2 values, but there are 16 steps"),
    ],
)
def test_bad_values_are_named(chenopodium, values, message):
    with pytest.raises(fg.FitError, match=message):
        fg.loglik(chenopodium, fg.Richards(), values)


def test_the_users_jax_stays_in_single_precision():
    script = f"""
import fitgrowth as fg, jax.numpy as jnp
fg.loglik(fg.datasets.chenopodium_simulated(), fg.Richards(), {VALUES})
print(jnp.ones(1).dtype)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "float32"


def test_hundreds_of_steps_in_unequal_plots_keep_their_order():
    census = trial(1, [(400, plants, AT_400) for plants in [*range(5, 40), 1100]])
    likelihood = GrowthLikelihood(make_steps(census), fg.Richards())
    step_params = np.tile([*VALUES.values(), 0, 0], (288, 1))
    table = census.table.assign(plot=census.table["plot"].str[1:].astype(int))
    expected = [plain.given_effect(step, VALUES) for step in plain.steps_of(table)]
    np.testing.assert_allclose(likelihood.scores(step_params).loglik, expected, atol=0.002)
    np.testing.assert_allclose(likelihood.exact(step_params).loglik, expected, atol=1e-4)
