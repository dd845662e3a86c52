"""Seeded combinations of model, noise, groups, formulas, random effects and deaths.

Each one is fitted twice: as simulated, and in other units with other labels in another order.
"""

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from tests.stands import quietly

OPTIONS = {
    "model": [fg.Asymmetry, fg.Richards],
    "noise": ["shared", "shared", "independent", "tails", "full"],
    "by": [None, "treatment", "species"],
    "formulas": [
        {},
        {"a": "time"},
        {"a": "log(density)"},
        {"a": "species"},
        {"rate": "species"},
        {"a": "log(density)", "rate": "log(density)"},
        {"b_m": "treatment"},
    ],
    "varying": [(), (), "a", "rate", "a_m"],
    "mortality": [False, True],
}
SIZE_UNIT, TIME_UNIT = 1000.0, 7.0
NAMES = {"wet": "b, c", "dry": "z", "ash": "yew", "oak": "elm"}


def seeds(count, always):
    """The others are slow tests."""
    return [pytest.param(s, marks=[] if s in always else [pytest.mark.slow]) for s in range(count)]


def combination(seed):
    """Each option takes its values in turn, in a new random order after each round."""
    chosen = {}
    for i, (option, values) in enumerate(OPTIONS.items()):
        turn, place = divmod(seed, len(values))
        chosen[option] = values[np.random.default_rng([i, turn]).permutation(len(values))[place]]
    model = chosen.pop("model")(size_effect="power", mortality=chosen.pop("mortality"))
    rate = {"rate": model.drift.pace}
    chosen["formulas"] = {rate.get(name, name): text for name, text in chosen["formulas"].items()}
    chosen["varying"] = rate.get(chosen["varying"], chosen["varying"])
    return model, chosen


@pytest.fixture(scope="module")
def table():
    rng, tables = np.random.default_rng(5), []
    for plot, density in enumerate([100, 200, 400, 100, 200, 400]):
        values = {
            "kappa": 0.5 * rng.lognormal(0, 0.05),
            "a": rng.normal(1.0, 0.05),
            "alpha": 60,
            "delta": 1.2,
            "a_m": -3.0,
            "b_m": -0.02,
            "boxcox": 0.4,
            "sigma": 0.08,
            "shared_sd": 0.1,
            "vigour_sd": 0.08,
            "growth_cv": 0.05,
            "error_sd": 0.05,
            "tail_df": 6,
        }
        model = fg.Richards(size_effect="power", mortality=True)
        initial, times = rng.lognormal(1.5, 0.4, 30), [0, 1, 2, 3, 5, 7]
        one = fg.simulate(model, values, initial, times, seed=rng, plot=f"p{plot}").table
        species = np.where(one["plant"].astype(int) % 2, "ash", "oak")
        tables.append(
            one.assign(density=density, treatment=["wet", "dry"][plot % 2], species=species)
        )
    return pd.concat(tables)[
        ["plot", "plant", "time", "size", "status", "density", "treatment", "species"]
    ]


def rewritten(table):
    return table.sample(frac=1, random_state=1).pipe(
        lambda t: t.assign(
            size=t["size"] * SIZE_UNIT,
            time=t["time"] * TIME_UNIT,
            plot=t["plot"].map(lambda name: f"q{9 - int(name[1])}"),
            plant=1000 - t["plant"].astype(int),
            treatment=t["treatment"].map(NAMES),
            species=t["species"].map(NAMES),
        )
    )


def answers(fit, size_unit=1.0, time_unit=1.0):
    """Return what must be the same in any unit, each in an order that is free of labels."""
    summary = fit.summary().query("identified")
    found = {
        "loglik": fit.loglik + fit.n_observations * np.log(size_unit),
        "residuals": np.sort(fit.residuals()["residual"]),
    }
    units = {"a": 1, "a_sd": 1, "delta": 1, "boxcox": 1, "alpha": size_unit, "b_m": 1 / size_unit}
    for name, rows in summary.groupby("parameter"):
        if name in units:
            found[name] = np.sort(rows[["estimate", "lower", "upper"]] / units[name], axis=0)
    for name in fit.parameters.query("free and part != 'noise'").index:
        try:
            test = quietly(fit.test_effect, name)
        except fg.FitError:
            continue
        found[f"test of {name}"] = [np.sqrt(test.statistic), test.p_value]
    found["test of a = 1"] = quietly(fit.test, a=1).p_value
    try:
        forecast = quietly(fit.predict, [8 * time_unit])
    except fg.FitError:
        return found
    found["forecast"] = np.log(np.sort(forecast["size"]) / size_unit)
    found["survival"] = forecast["survival"].mean()
    return found


@pytest.mark.parametrize("seed", seeds(40, [1, 2, 3, 4, 5, 7]))
def test_a_combination_is_free_of_units_and_labels_or_is_refused(table, seed, tmp_path):
    model, options = combination(seed)
    fits, refusals = [], []
    for rows in table, rewritten(table):
        try:
            fits.append(quietly(fg.fit, quietly(fg.read_census, rows), model, **options))
        except fg.FitError as error:
            refusals.append(str(error))
    if refusals:
        assert len(refusals) == 2
        assert all(text.count(". ") + text.count("? ") >= 1 for text in refusals), "no remedy"
        return
    first, second = answers(fits[0]), answers(fits[1], SIZE_UNIT, TIME_UNIT)
    assert (fits[0].converged, fits[0].varying, first.keys()) == (
        True,
        fits[1].varying,
        second.keys(),
    )
    for name, values in first.items():
        # A forecast is simulated, and the order of the plots changes its random numbers.
        allowed = {"forecast": 0.03, "b_m": 1e-3}.get(name, 0.01)
        relative = 0 if name in ("loglik", "forecast") else 0.02
        np.testing.assert_allclose(second[name], values, rtol=relative, atol=allowed, err_msg=name)

    fits[0].save(tmp_path / "fit.nc")
    loaded = fg.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fits[0].summary())
    assert (loaded.plan, loaded.warnings) == (fits[0].plan, fits[0].warnings)
    again = answers(loaded)
    for name, values in first.items():
        np.testing.assert_allclose(again[name], values, rtol=1e-3, atol=2e-3, err_msg=name)


def with_full_noise(rows, **options):
    census, model = quietly(fg.read_census, rows), fg.Asymmetry(size_effect="power")
    return quietly(fg.fit, census, model, noise="full", intervals="curvature", **options)


def test_random_effects_of_plots_beside_vigour_raise_the_likelihood_in_any_unit(table):
    pooled = with_full_noise(table, by="treatment", varying=())
    first, second = (
        with_full_noise(rows, by="treatment", varying="a") for rows in (table, rewritten(table))
    )
    assert first.loglik > pooled.loglik
    for fit in first, second:
        flat = fit.summary().set_index("parameter").loc["interval_power"]
        assert (flat["lower"], flat["upper"]) == (-np.inf, np.inf)
    jacobian = second.n_observations * np.log(SIZE_UNIT)
    assert second.loglik + jacobian == pytest.approx(first.loglik, abs=0.01)


def test_a_flat_term_of_the_noise_leaves_other_intervals_and_tests_alone(table):
    fits = [
        with_full_noise(rows, formulas={"a": "log(density)"}) for rows in (table, rewritten(table))
    ]
    first, second = (fit.summary().set_index("parameter") for fit in fits)
    assert first.loc["sigma", "estimate"] < 0.01
    bounds = [one.loc["boxcox", ["lower", "upper"]].astype(float) for one in (first, second)]
    np.testing.assert_allclose(*bounds, atol=0.01)
    # The simulated stands slow to a fifth of their first rate, or less.
    assert all(quietly(fit.test_effect, "c").p_value < 1e-10 for fit in fits)


@pytest.mark.parametrize(
    "model", [fg.Hara(per_step=False), fg.TakadaIwasa(), fg.Richards()], ids=repr
)
@pytest.mark.parametrize("seed", seeds(8, [2]))
def test_other_models_work_with_a_combination_or_refuse_it(table, model, seed, tmp_path):
    options, last = combination(seed)[1], model.parameters[1].name
    options["formulas"] = dict(zip([last], options["formulas"].values(), strict=False))
    options["varying"] = options["varying"] and last
    try:
        fit, refusal = (
            quietly(
                fg.fit, quietly(fg.read_census, table), model, **options, intervals="curvature"
            ),
            "",
        )
    except fg.FitError as error:
        refusal = str(error)
    if refusal:
        assert ". " in refusal, "no remedy"
        return
    fit.save(tmp_path / "fit.nc")
    assert fg.load(tmp_path / "fit.nc").loglik == pytest.approx(fit.loglik, abs=0.01)
