import pytest

import fitgrowth as fg
from fitgrowth.likelihood import packing
from tests.benchmarks.selection import TRUTHS, census_of, fits_to
from tests.stands import quietly, row


@pytest.mark.parametrize(
    ("name", "none"), [("TakadaIwasa", "susceptibility"), ("AikmanWatkinson", "phi2")]
)
def test_each_model_recovers_its_parameters(name, none):
    model, truth = TRUTHS[name]
    fit = fg.fit(census_of(name, 1), model, noise="independent", level=0.999)
    for parameter, value in truth.items():
        assert row(fit, parameter)["lower"] < value < row(fit, parameter)["upper"], parameter
        assert row(fit, parameter)["estimate"] == pytest.approx(value, rel=0.2)
    assert fit.test(**{none: 0}).p_value < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_the_generating_model_is_picked_projected_and_sampled(name):
    census = census_of(name, 2)
    fits = fits_to(census)
    assert quietly(fg.compare, fits).index[0] == name
    projected = quietly(fg.project, fits[name], [44], start=30, draws=0).moments()["mean"][0]
    assert projected == pytest.approx(census.summary()["mean"][5], rel=0.02)
    options = {"noise": "independent", "draws": 100, "tune": 60, "chains": 1, "progress": False}
    post = quietly(fg.sample, census, TRUTHS[name][0], seed=1, **options)
    for parameter, value in TRUTHS[name][1].items():
        assert row(post, parameter)["estimate"] == pytest.approx(value, rel=0.2)


@pytest.mark.parametrize("name", ["TakadaIwasa", "AikmanWatkinson"])
def test_a_rough_first_search_ends_at_the_maximum_of_every_plant(monkeypatch, name):
    census, options = census_of(name, 1), {"noise": "independent", "intervals": "curvature"}
    monkeypatch.setattr(packing, "sample_size", lambda steps: 20)
    quick = fg.fit(census, TRUTHS[name][0], **options)
    assert quick._specification.growth.rough()
    monkeypatch.setattr(type(quick._specification.growth), "rough", lambda part: None)
    whole = fg.fit(census, TRUTHS[name][0], **options)
    assert quick.loglik == pytest.approx(whole.loglik, abs=0.001)
