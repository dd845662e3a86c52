"""The spatial likelihoods, against sums over all pairs."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.neighbours import cutoff, pairs
from tests import mapped
from tests.mapped import NOISE, TRUTH, census_of

BOX = (0, 20, 0, 20)
VALUES = TRUTH | NOISE
BY_SPECIES = VALUES | {"kin": 1.8, "c": {"ash": 0.5, "elm": 0.4, "oak": 0.6, "yew": 0.3}}
CURVE = {"kappa": 0.3, "a": 0.9, "alpha": 400.0, "delta": 1.6, "boxcox": 0.5, "sigma": 0.8}


@pytest.fixture(scope="module")
def table():
    """With deaths, a recruit, and two stems at one place."""
    table = mapped.stand(1, 20, deaths=0.1)
    table.loc[table["plant"] == 1, ["x", "y"]] = table.loc[0, ["x", "y"]].to_numpy(dtype=float)
    recruit = pd.DataFrame({"time": [1, 2], "size": [9.0, 12.0]})
    return pd.concat([table, recruit.assign(plant=999, sp="oak", x=0.0, y=20.0)], ignore_index=True)


@pytest.mark.parametrize("decay", mapped.KERNELS)
def test_it_equals_the_sum_over_all_pairs(table, decay):
    found = fg.loglik(census_of(table, 20), fg.Neighbourhood(decay=decay), VALUES)
    assert found == pytest.approx(mapped.loglik(table, BOX, VALUES, decay), abs=1e-5)


def test_so_it_does_with_kin_and_a_pace_for_each_species(table):
    found = fg.loglik(census_of(table, 20), fg.Neighbourhood(species="sp"), BY_SPECIES)
    assert found == pytest.approx(mapped.loglik(table, BOX, BY_SPECIES), abs=1e-5)


def test_and_with_a_matrix_of_species(table):
    values = {name: value for name, value in VALUES.items() if name != "crowding"}
    values |= {
        "crowding_ash": {"ash": 0.7, "elm": 0.2, "oak": -0.1, "yew": 0.3},
        "crowding_elm": 0.1,
        "crowding_others": 0.4,
    }
    model = fg.Neighbourhood(species="sp", matrix=["ash", "elm"])
    assert fg.loglik(census_of(table, 20), model, values) == pytest.approx(
        mapped.loglik(table, BOX, values), abs=1e-5
    )


def test_spatial_richards_equals_its_equations(table):
    values, expected = CURVE | {"reach": 1.5}, 0.0
    first = table.loc[table["time"] == 0, ["x", "y"]].to_numpy()
    for now, duration in mapped.steps_of(table):
        end = mapped.richards(
            now[["x", "y"]].to_numpy(), now["size"].to_numpy(), first, values, duration
        )
        expected += mapped.density(now["end"].to_numpy(), end, values)
    model = fg.Richards(size_effect="power", decay="exponential")
    assert fg.loglik(census_of(table, 20), model, values) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("capacity", "alpha"), [("number", 400.0), ("area", 100.0)])
def test_an_infinite_reach_is_the_published_model(table, capacity, alpha):
    census, values = census_of(table, 20), CURVE | {"alpha": alpha, "shared_sd": 0.1}
    options = {"size_effect": "power", "capacity": capacity}
    found = fg.loglik(
        census, fg.Richards(decay="exponential", **options), values | {"reach": np.inf}
    )
    assert found == pytest.approx(fg.loglik(census, fg.Richards(**options), values), abs=1e-5)


def test_so_it_is_with_vigour(table):
    census, values = census_of(table, 20), CURVE | {"vigour_sd": 0.2, "error_sd": 0.1}
    found = fg.loglik(census, fg.Richards(decay="gaussian"), values | {"reach": np.inf})
    assert found == pytest.approx(fg.loglik(census, fg.Richards(), values), abs=1e-5)


def test_no_crowding_is_asymmetry(table):
    census, plain = census_of(table, 20), {"a": 0.8, "c": 0.5} | NOISE
    expected = fg.loglik(census, fg.Asymmetry(size_effect="power"), plain)
    assert fg.loglik(census, fg.Neighbourhood(), VALUES | {"crowding": 0}) == pytest.approx(
        expected, abs=1e-7
    )


def test_a_turned_shifted_and_rescaled_map_has_the_same_likelihood(table):
    def moved(points):
        return np.asarray(points) @ np.array([[0.6, 0.8], [-0.8, 0.6]]) * 100 + [4.6e8, 5.4e8]

    other = table.copy()
    other[["x", "y"]] = moved(table[["x", "y"]])
    census = census_of(other, outline=moved([(0, 0), (20, 0), (20, 20), (0, 20)]))
    found = fg.loglik(census, fg.Neighbourhood(), VALUES | {"reach": 100 * TRUTH["reach"]})
    assert found == pytest.approx(mapped.loglik(table, BOX, VALUES), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (fg.Neighbourhood(species="sp"), {"formulas": {"reach": "sp", "sigma": "sp"}}),
        (fg.Richards(size_effect="power", decay="exponential"), {}),
    ],
)
def test_the_gradient_is_that_of_differences_also_with_plants_off_the_map(table, model, options):
    gaps = table.assign(x=table["x"].mask(table["plant"].isin([5, 6])))
    objective = Specification(census_of(gaps, 20), model, **options).growth.objective()
    design, rng = objective.design, np.random.default_rng(0)
    values = CURVE | VALUES | {"kin": 1.5, "shared_sd": 0.1}
    step_params = np.tile([values.get(p.name, 0.03) for p in design.parameters], (2, 1))
    at = design.project(design.to_linked(step_params))
    for move in 1e-5 * rng.standard_normal((3, design.size)):
        change = (objective(at + move).value - objective(at - move).value) / 2
        assert objective(at).gradient @ move == pytest.approx(change, rel=1e-3)


def test_many_pairs_in_tiles_and_single_precision_give_the_same_sums():
    table = mapped.stand(2, 70, steps=0)
    twice = pd.concat([table, table.assign(time=1, size=table["size"] + 5)])
    near = Specification(census_of(twice, 70), fg.Neighbourhood()).likelihood.flow.near
    steps = near.steps
    expected = mapped.shares(steps.place, steps.size, (0, 70, 0, 70), TRUTH, points=24).sum(axis=1)
    for distance, members in (22, 8), (99, 32):
        wide = near.cut_at(distance)
        assert wide.pairs.plants[0].shape[-1] == members
        np.testing.assert_allclose(wide.at(TRUTH)[:, 0, 0], expected, rtol=3e-4)


def test_many_pairs_make_way_for_wider_ones_and_are_listed_again(table, monkeypatch):
    monkeypatch.setattr(pairs, "_MANY", 0)
    near = Specification(census_of(table), fg.Neighbourhood()).likelihood.flow.near.cut_at(3)
    before = near.at(TRUTH)
    near.cut_at(2)
    assert near.pairs._chunks
    near.cut_at(4)
    assert not near.pairs._chunks
    np.testing.assert_array_equal(near.at(TRUTH), before)


def test_too_many_pairs_are_refused_before_any_is_summed(table, monkeypatch):
    monkeypatch.setattr(cutoff, "MOST_PAIRS", 1000)
    with pytest.raises(fg.FitError, match="at most 1,000 can be summed. Hold a shorter reach"):
        fg.fit(census_of(table, 20), fg.Neighbourhood())


class Hegyi(fg.SpatialModel):
    parameters = (
        fg.Parameter("r", 0.2),
        fg.Parameter("effect", 0.1, positive=False),
        fg.Parameter("scale", 1.0),
    )

    def surroundings(self, size, params, near):
        return {
            "Z": near.total(jnp.sqrt(near.size / size) * jnp.exp(-near.distance / params["scale"]))
        }

    def radius(self, params):
        return 8 * params["scale"]

    def rate(self, size, params, stand):
        return params["r"] * size * jnp.exp(-params["effect"] * params["Z"])


def test_a_users_own_sum_over_neighbours(table):
    values, expected = {"r": 0.25, "effect": 0.2, "scale": 1.3} | NOISE, 0.0
    for now, _ in mapped.steps_of(table):
        place, size = now[["x", "y"]].to_numpy(), now["size"].to_numpy()
        index = (np.sqrt(size / size[:, None]) * np.exp(-mapped.cdist(place, place) / 1.3)).sum(
            axis=1
        ) - 1
        expected += mapped.density(
            now["end"].to_numpy(), size * np.exp(0.25 * np.exp(-0.2 * index)), values
        )
    assert fg.loglik(census_of(table, 20), Hegyi(), values) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("surroundings", "message"),
    [
        (lambda self, size, params, near: {"Z": jnp.sum(near.size)}, "Use near.total"),
        (lambda self, size, params, near: {"Z": near.size}, "single numbers"),
        (lambda self, size, params, near: {"Z": near.total(params["range"])}, "reads 'range'"),
        (lambda self, size, params, near: {"Z": size, "r": size}, "Rename"),
    ],
)
def test_a_users_faulty_sum_is_refused(table, surroundings, message):
    model = type("Faulty", (Hegyi,), {"surroundings": surroundings})()
    with pytest.raises(fg.FitError, match=message):
        fg.fit(census_of(table, 20), model)
