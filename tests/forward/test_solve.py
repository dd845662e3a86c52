import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import fitgrowth as fg
from tests.stands import quietly

R, SIGMA = 0.3, 0.25
LOG_NORMAL = {
    "growth": lambda t, x: (R + SIGMA**2 / 2) * x,
    "diffusion": lambda t, x: SIGMA**2 * x**2,
}


def log_normal(time):
    """Hara's equation 25."""
    return stats.lognorm(SIGMA * np.sqrt(time), scale=np.exp(R * time))


def assert_moments(found, number, mean, sd, skewness):
    assert list(found[["number", "mean", "sd"]]) == pytest.approx([number, mean, sd], rel=0.005)
    assert found["skewness"] == pytest.approx(skewness, rel=0.02, abs=0.002)


@pytest.mark.parametrize(("grid", "bounds"), [("log", (0.05, 200)), ("linear", (0, 60))])
def test_the_log_normal(grid, bounds):
    found = fg.solve_forward(log_normal(1).pdf, [1, 2, 4], bounds=bounds, grid=grid, **LOG_NORMAL)
    spread = np.expm1(SIGMA**2 * 4)
    exact = log_normal(4)
    assert_moments(
        found.moments().iloc[-1], 1, exact.mean(), exact.std(), spread**1.5 + 3 * spread**0.5
    )
    assert found.density.dims == ("time", "size")
    np.testing.assert_allclose(found.density.sel(time=4), exact.pdf(found.sizes), atol=1e-3)


@pytest.mark.parametrize("diffusion", [0, 1e-4, 0.5, 3])
@pytest.mark.parametrize("growth", [0, 2])
def test_the_gaussian_from_pure_drift_to_pure_diffusion(growth, diffusion):
    found = fg.solve_forward(
        stats.norm(10, 1).pdf, [0, 5], bounds=(-15, 45), growth=growth, diffusion=diffusion
    )
    assert_moments(found.moments().iloc[-1], 1, 10 + 5 * growth, np.sqrt(1 + 5 * diffusion), 0)
    assert found.numbers.min() >= 0


def test_drift_with_mortality():
    first = stats.gamma(9, scale=0.2)
    found = fg.solve_forward(
        first.pdf,
        [0, 3],
        bounds=(0, 30),
        growth=lambda t, x: 0.4 * x,
        mortality=lambda t, x: 0.1 * x,
    )
    # Along a path the hazard is proportional to the first size, so the survivors stay gamma.
    rate = 5 + 0.1 * np.expm1(1.2) / 0.4
    exact = stats.gamma(9, scale=np.exp(1.2) / rate)
    assert_moments(found.moments().iloc[-1], (5 / rate) ** 9, exact.mean(), exact.std(), 2 / 3)


@pytest.mark.parametrize(("grid", "bounds"), [("log", (0.05, 200)), ("linear", (0, 30))])
def test_second_order(grid, bounds):
    errors = []
    for cells in (300, 600, 1200):
        found = fg.solve_forward(
            log_normal(1).pdf, [1, 3], bounds=bounds, grid=grid, cells=cells, **LOG_NORMAL
        )
        errors.append(np.abs(found.numbers[-1] - np.diff(log_normal(3).cdf(found.edges))).sum())
    assert (np.log2(np.divide(errors[:-1], errors[1:])) >= 1.8).all()


def test_reflecting_ends_conserve_plants_even_from_spikes_and_long_steps():
    found = quietly(
        fg.solve_forward,
        [0.1, 0.5, 0.5, 0.99],
        [0, 1, 50],
        bounds=(0, 1),
        growth=lambda t, x: 3 * np.sin(9 * x + t),
        diffusion=lambda t, x: 0.3 * x * (x > 0.4),
        steps=40,
    )
    np.testing.assert_allclose(found.moments()["number"], 4, rtol=1e-10)
    assert found.numbers.min() >= 0


@pytest.mark.parametrize("boundary", ["reflecting", "absorbing"])
@pytest.mark.parametrize("rates", [{"growth": 1}, {"diffusion": 1}])
def test_tight_bounds_get_a_warning(boundary, rates):
    with pytest.warns(fg.FitgrowthWarning, match="too tight: .* the upper one, 9"):
        fg.solve_forward(stats.norm(5, 0.6).pdf, [0, 4], bounds=(-9, 9), boundary=boundary, **rates)


def test_an_absorbing_end_takes_what_the_method_of_images_gives():
    found = quietly(
        fg.solve_forward,
        stats.norm(3, 0.3).pdf,
        [0, 4],
        bounds=(0, 20),
        diffusion=1,
        boundary="absorbing",
    )
    lost = 2 * stats.norm.cdf(-3 / np.sqrt(4.09))
    assert found.moments()["number"][1] == pytest.approx(1 - lost, rel=1e-3)
    assert found.ends()["lower"][1] == pytest.approx(lost + found.numbers[1, :12].sum(), rel=5e-3)


def test_recruits_reach_the_steady_state():
    found = fg.solve_forward(
        lambda x: 0, [0, 60], bounds=(0, 50), growth=2, mortality=0.5, recruitment=lambda t: 6
    )
    np.testing.assert_allclose(found.density[-1], 3 * np.exp(-found.sizes / 4), atol=0.03)
    assert found.moments()["number"][1] == pytest.approx(12, rel=0.005)


def test_rates_that_depend_on_the_distribution():
    found = fg.solve_forward(
        log_normal(1).pdf,
        [0, 3, 8],
        bounds=(0.2, 100),
        grid="log",
        growth=lambda t, x, stand: 0.5 * x * (1 - stand.mean(x) / 10),
    )
    exact = 10 / (1 + (10 / log_normal(1).mean() - 1) * np.exp(-0.5 * found.times))
    np.testing.assert_allclose(found.moments()["mean"], exact, rtol=1e-3)


@pytest.mark.parametrize("precise", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_it_is_differentiable(precise):
    def mean(rate):
        found = fg.solve_forward(
            log_normal(1).pdf,
            [0, 2],
            bounds=(0.1, 50),
            grid="log",
            cells=100,
            growth=lambda t, x: rate * x,
            diffusion=lambda t, x: 0.01 * x**2,
        )
        return jnp.sum(found.numbers[-1] * found.sizes)

    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(precise):
        assert jax.grad(mean)(0.3) == pytest.approx(
            2 * log_normal(1).mean() * np.exp(0.6), rel=0.005
        )


def single_plants(size, end, growth, diffusion, mortality):
    rng, dt = np.random.default_rng(1), 0.004
    for _ in range(round(end / dt)):
        size = size[rng.random(len(size)) > mortality(0, size) * dt]
        size = (
            size
            + growth(0, size) * dt
            + np.sqrt(diffusion(0, size) * dt) * rng.standard_normal(len(size))
        )
    return size


def test_the_moment_equations_the_pde_and_single_plants_agree():
    first = np.random.default_rng(0).normal(5, 0.6, 60_000)
    rates = {
        "growth": lambda t, x: 0.5 + 0.2 * x,
        "diffusion": lambda t, x: 0.1 + 0.02 * x + 0.01 * x**2,
        "mortality": lambda t, x: 0.05 + 0 * x,
    }
    pde = fg.solve_forward(first, [0, 2], bounds=(0, 30), **rates).moments().iloc[-1]
    closed = fg.solve_moments(
        first, [0, 2], growth=(0.5, 0.2), diffusion=(0.1, 0.02, 0.01), mortality=0.05
    )
    np.testing.assert_allclose(pde, closed.iloc[-1], rtol=0.003)
    size = single_plants(first, 2, **rates)
    assert [len(size), size.mean(), size.std()] == pytest.approx(list(pde[1:4]), rel=0.01)
    assert stats.skew(size) == pytest.approx(pde["skewness"], abs=0.04)


def test_moment_rates_add_up_to_the_change():
    times = np.linspace(0, 2, 41)
    found = fg.solve_forward(
        stats.norm(5, 0.6).pdf,
        times,
        bounds=(0, 30),
        growth=lambda t, x: 0.02 * x**2,
        diffusion=0.2,
        mortality=lambda t, x: np.exp(1 - 0.5 * x),
    )
    moments, rates = found.moments(), found.moment_rates()
    moments["variance"] = moments["sd"] ** 2
    for name in ("number", "mean", "variance", "skewness"):
        change = moments[name].iloc[-1] - moments[name].iloc[0]
        assert integrate.simpson(rates[name], x=times) == pytest.approx(change, rel=0.005)
    # On a normal distribution, a convex G skews by 6 c_g sd, and a constant D not at all.
    assert list(rates.loc[0, ["skewness_G", "skewness_D"]]) == pytest.approx([0.072, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (2, 1)}, "the smaller first"),
        ({"bounds": (0, 9), "grid": "log"}, "cannot start at 0"),
        ({"bounds": (0, 2)}, "beyond the bounds"),
        ({"bounds": (0, 9), "diffusion": lambda t, x: 1 - x}, "diffusion is negative"),
        ({"bounds": (0, 9), "growth": lambda x: x}, r"function of \(t, x\)"),
        ({"bounds": (0, 9), "boundary": "open"}, "no boundary 'open'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(fg.FitError, match=message):
        fg.solve_forward([1, 3], [0, 1], **options)
