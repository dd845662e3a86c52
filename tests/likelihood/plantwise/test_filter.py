import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from fitgrowth.likelihood.plantwise import layout
from fitgrowth.likelihood.plantwise.likelihood import KalmanLikelihood
from fitgrowth.models.dynamics import with_responses
from fitgrowth.models.values import in_rows
from fitgrowth.runtime import double_precision
from tests import vigour
from tests.vigour import POWER, census_of

TIMES = np.array([0.0, 1, 3, 4, 7, 8])
PLAIN = {"a": 0.85, "c": np.array([0.3, 0.15, 0.33, 0.1, 0.3]), "boxcox": 0.4, "sigma": 0.1}
PLAIN |= {"interval_power": 0.3}
TERMS = {"vigour_sd": 0.25, "vigour_time": 5.0, "growth_cv": 0.1, "error_sd": 0.08}
FULL = PLAIN | TERMS | {"error_power": 0.5}


@pytest.fixture(scope="module")
def sizes():
    """With a plant that is missed once, a recruit and a death."""
    found = vigour.stand(1, plants=40, steps=5, error_sd=0.08)[0]
    found[2, 3] = found[:2, 5] = found[4:, 7] = np.nan
    return found


@pytest.fixture(scope="module")
def census(sizes):
    return census_of(sizes, TIMES)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"vigour_time": np.inf},
        {"error_power": 1.0, "error_sd": 0.01},
        {"sigma": 0, "boxcox": 0},
    ],
)
def test_it_equals_a_dense_multivariate_normal(sizes, census, change):
    expected = vigour.dense_loglik(sizes, TIMES, FULL | change)
    assert fg.loglik(census, POWER, FULL | change) == pytest.approx(expected, abs=1e-8)


def test_shared_effects_are_integrated_out_together(sizes, census):
    values = FULL | {"shared_sd": 0.2, "growth_cv": 0.0}
    expected = vigour.dense_laplace(sizes, TIMES, values)
    assert fg.loglik(census, POWER, values) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shared_sd", [0.0, 0.2])
def test_with_its_new_terms_at_0_it_is_the_plain_likelihood(census, shared_sd):
    values, none = (
        PLAIN | {"shared_sd": shared_sd},
        dict.fromkeys(TERMS.keys() - {"vigour_time"}, 0),
    )
    expected = fg.loglik(census, POWER, values)
    assert fg.loglik(census, POWER, values | none) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("df", [3.0, 150.0])
def test_tails_alone_are_students_t(sizes, census, df):
    none = FULL | {"vigour_sd": 0, "growth_cv": 0, "error_sd": 0}
    expected = sum(
        stats.t.logpdf(residual, df, scale=np.sqrt(np.diag(covariance))).sum() + jacobian
        for _, residual, covariance, _, jacobian in vigour.moments(sizes, TIMES, none)
    )
    assert fg.loglik(census, POWER, PLAIN | {"tail_df": df}) == pytest.approx(expected, abs=1e-8)


def test_a_wild_increment_moves_vigour_less_with_tails(sizes, census):
    likelihood = KalmanLikelihood(make_steps(census), POWER, shared=False)
    values = FULL | {"shared_sd": 0.0}
    normal, heavy = (
        likelihood.exact(in_rows(likelihood.parameters, values | {"tail_df": df}))
        for df in (np.inf, 4.0)
    )
    first = likelihood.steps.step == 0
    z = normal.standardised(likelihood.steps.end)[first]
    expected = normal.state.vigour[first] * 5 / (4 + z**2)
    np.testing.assert_allclose(heavy.state.vigour[first], expected, rtol=1e-9)
    scores = special.ndtri(stats.t.cdf(z, 4))
    np.testing.assert_allclose(heavy.residuals(likelihood.steps.end)[first], scores, rtol=1e-7)


@pytest.mark.parametrize("shared_sd", [0.0, 0.2])
def test_the_gradient_is_that_of_the_value(census, shared_sd):
    likelihood = KalmanLikelihood(make_steps(census), POWER, shared=bool(shared_sd))
    likelihood = likelihood.at(likelihood.accuracy._replace(tolerance=1e-10))
    step_params = in_rows(likelihood.parameters, FULL | {"shared_sd": shared_sd, "tail_df": 5.0})
    gradient = likelihood.slopes(step_params)[1].sum(axis=0)
    for column, move in enumerate(1e-4 * np.eye(step_params.shape[1])):
        above, below = (likelihood.slopes(step_params + side * move)[0].sum() for side in (1, -1))
        assert gradient[column] == pytest.approx((above - below) / 2e-4, rel=2e-3, abs=0.02)


def test_a_large_plot_is_filtered_in_chunks_to_the_same_value(monkeypatch, sizes, census):
    monkeypatch.setattr(layout, "_CHUNK", 16)
    assert layout.place(make_steps(census), None)[0].plot.cells.seen.shape == (3, 5, 16)
    expected = vigour.dense_loglik(sizes, TIMES, FULL)
    assert fg.loglik(census, POWER, FULL) == pytest.approx(expected, abs=1e-8)


@double_precision
@pytest.mark.parametrize("rank", ["plain", "weighted"])
def test_the_responses_hold_the_stands_course(rank):
    size, values = np.array([1.0, 2, 2, 5]), {"r": 0.3, "k0": 40.0, "susceptibility": 0.2}
    stand, model = fg.Stand.of_plants(size, 4, 4, 1), fg.TakadaIwasa(rank=rank)
    change = with_responses(model, values, 1.0, stand)(jnp.pad(np.log([size]), [(0, 2), (0, 0)]))
    shade = np.array([3, 1.5, 1.5, 0] if rank == "plain" else [9, 6, 6, 0])
    crowding = size * (1 + 0.2 * shade) / 40
    np.testing.assert_allclose(change, 0.3 * np.array([1 - crowding, -crowding, 1 - crowding]))
