import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fitgrowth as fg
from tests.stands import AT_400, DAYS, quietly, row, trial

# From nlme 3.1, by python -m tests.benchmarks.mixed. The errors are those of the logs.
NLME = {
    "kappa 400": 0.100261,
    "kappa 800": 0.095657,
    "alpha 400": 101.8366,
    "alpha 800": 118.2638,
    "kappa_sd": 0.106035,
    "alpha_sd": 0.148397,
    "sigma": 0.079462,
    "loglik": -1782.455,
    "alpha's departure in p0": 0.132331,
    "error of kappa 400": 0.044,
    "error of kappa 800": 0.043965,
    "error of alpha 400": 0.062028,
    "error of alpha 800": 0.062373,
}


def logistic_plots():
    """At a = 1 and delta = 2, every plant grows by the factor of its plot's logistic mean."""
    rng, rows, increments = np.random.default_rng(1), [], []
    for i in range(12):
        kappa, alpha = rng.lognormal(np.log([0.1, 100]), [0.1, 0.2])
        plot = {"plot": f"p{i}", "density": 400 * (1 + i % 2), "plant": range(10)}
        size = rng.lognormal(1, 0.3, 10)
        rows.append(pd.DataFrame(plot | {"time": 0, "size": size}))
        for time in range(10, 70, 10):
            mean = size.mean()
            factor = alpha / (mean + (alpha - mean) * np.exp(-10 * kappa))
            end = size * factor * rng.lognormal(0, 0.08, 10)
            step = {"size": size, "end": end, "mean": mean, "duration": 10}
            increments.append(pd.DataFrame(plot | step))
            rows.append(pd.DataFrame(plot | {"time": time, "size": (size := end)}))
    return fg.read_census(pd.concat(rows)), pd.concat(increments)


def logistic_fit(census, **options):
    options = {"varying": ["kappa", "alpha"], "noise": "independent"} | options
    fixed = {"a": 1, "delta": 2, "boxcox": 0}
    formulas = {"sigma": "1"}
    return quietly(
        fg.fit, census, fg.Richards(), by="density", formulas=formulas, fixed=fixed, **options
    )


def ours(fit):
    found = {name: row(fit, name)["estimate"] for name in ("kappa_sd", "alpha_sd", "sigma")}
    plain = logistic_fit(fit.census, replicate="increment", intervals="curvature")
    for name, group in (key.split() for key in list(NLME)[:4]):
        found[f"{name} {group}"] = row(fit, name, group)["estimate"]
        lower, upper = row(plain, name, group)[["lower", "upper"]]
        found[f"error of {name} {group}"] = np.log(upper / lower) / 2 / 1.96
    departure = np.log(fit.params("p0")["alpha"] / found["alpha 400"])
    return found | {"loglik": fit.loglik, "alpha's departure in p0": departure}


@pytest.fixture(scope="module")
def mixed():
    return logistic_fit(logistic_plots()[0])


def test_it_agrees_with_nlme(mixed):
    found = ours(mixed)
    assert found["loglik"] == pytest.approx(NLME["loglik"], abs=0.02)
    assert found == pytest.approx(NLME, rel=0.002)
    assert (mixed.replicate, mixed.varying, mixed.n_parameters) == ("plot", ["kappa", "alpha"], 7)


def test_sds_and_own_values(mixed):
    for name, truth in ("kappa_sd", 0.1), ("alpha_sd", 0.2):
        assert (
            0.3 * truth < row(mixed, name)["lower"] < truth < row(mixed, name)["upper"] < 2 * truth
        )
    own = mixed.plot_values().set_index(["plot", "parameter"])
    assert len(own) == 24
    assert own.loc[("p3", "alpha"), "estimate"] == pytest.approx(mixed.params("p3")["alpha"])
    assert (own["upper"] / own["lower"]).between(1.01, 1.3).all()
    assert mixed.replicates().set_index("parameter").loc["alpha", "df"].round().tolist() == [10, 10]
    assert "replicate plots" not in set(mixed.checks()["check"])


def test_it_is_saved_and_reported(mixed, tmp_path):
    mixed.save(tmp_path / "fit.nc")
    loaded = fg.load(tmp_path / "fit.nc")
    assert (loaded.replicate, loaded.varying) == (mixed.replicate, mixed.varying)
    assert loaded.aic == pytest.approx(mixed.aic, abs=1e-3)
    pd.testing.assert_frame_equal(loaded.replicates(), mixed.replicates())
    pd.testing.assert_frame_equal(loaded.plot_values(), mixed.plot_values(), rtol=1e-3)
    assert loaded.test_effect("alpha").p_value == pytest.approx(
        mixed.test_effect("alpha").p_value, rel=1e-3
    )


def test_plots_that_differ_in_alpha_no_longer_distort_the_default():
    alphas = [1900, 2200, 2750, 3200]
    census = trial(1, [(400, 36, AT_400 | {"alpha": alpha}) for alpha in alphas], shared_sd=0.16)
    pooled = quietly(fg.fit, census, fg.Richards(), replicate="increment", intervals="curvature")
    assert row(pooled, "alpha")["lower"] > 3000
    fit = fg.fit(census, fg.Richards(), intervals="curvature")
    assert "alpha" in fit.varying
    assert fit.params()["alpha"] == pytest.approx(np.exp(np.log(alphas).mean()), rel=0.01)
    own = fit.plot_values().query("parameter == 'alpha'")["estimate"]
    np.testing.assert_allclose(own, alphas, rtol=0.02)
    assert row(fit, "shared_sd")["lower"] < 0.16 < row(fit, "shared_sd")["upper"]
    half = 3.182 * np.log(alphas).std(ddof=1) / 2  # Student's t on 3 df
    assert np.log(row(fit, "alpha")["upper"] / fit.params()["alpha"]) == pytest.approx(
        half, rel=0.1
    )


def test_plots_that_are_alike_keep_the_pooled_fit():
    census = trial(2, [(400, 36, AT_400)] * 4, shared_sd=0.16)
    fits = [
        fg.fit(census, fg.Richards(), replicate=unit, intervals="curvature")
        for unit in ("auto", "increment")
    ]
    assert (fits[0].replicate, fits[0].varying, fits[0].loglik) == ("plot", [], fits[1].loglik)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": "boxcox"}, "cannot vary between plots"),
        ({"varying": "kapa"}, "Did you mean 'kappa'"),
        ({"varying": "a", "by": "density"}, "only if some group has replicate plots"),
        ({"varying": "a", "fixed": {"a": 1}}, "is held at 1"),
        ({"replicate": "plot", "by": "density"}, "Use replicate='plant'"),
        ({"replicate": "plants"}, "Did you mean 'plant'"),
    ],
)
def test_bad_options_are_named(chenopodium, options, message):
    with pytest.raises(fg.FitError, match=message):
        fg.fit(chenopodium, fg.Richards(), **options)


def test_an_sd_between_plots_is_tested_by_its_name_in_the_summary():
    census = trial(
        1, [(400, 30, AT_400 | {"a": a}) for a in np.linspace(1.1, 1.2, 6)], days=DAYS[2:5]
    )
    fit = quietly(fg.fit, census, fg.Asymmetry(), varying="a", intervals="curvature")
    assert fit.test(a_sd=0).p_value < 0.001
    for end in row(fit, "a_sd")[["lower", "upper"]]:
        assert fit.test(a_sd=end).p_value == pytest.approx(0.05, abs=0.002)
    with pytest.raises(fg.FitError, match=r"fit.test\(a_sd=0\)"):
        fit.test_effect("a_sd")


def dying_plots(sd):
    """Deaths do not depend on size, but the plots with more of them have smaller plants."""
    rng, tables = np.random.default_rng(2), []
    for plot, z in enumerate(np.linspace(-1.5, 1.5, 8)):
        size = rng.lognormal(2 - 0.4 * z, 0.4, 400)
        died = rng.exponential(size=400) < np.exp(-1.5 + sd * z)
        end = np.where(died, np.nan, size * rng.lognormal(0.3, 0.05, 400))
        tables.append(pd.DataFrame({"plot": plot, "start": size, "end": end, "died": died}))
    plants = pd.concat(tables, ignore_index=True).rename_axis("plant").reset_index()
    first = plants.assign(time=0, size=plants["start"], status="alive")
    status = np.where(plants["died"], "dead", "alive")
    table = pd.concat([first, plants.assign(time=1, size=plants["end"], status=status)])
    return plants, fg.read_census(table[["plot", "plant", "time", "size", "status"]])


def mixed_cloglog(plants):
    """The maximum of a binomial mixed model, with each plot's effect summed over a fine grid."""
    z = np.linspace(-5, 5, 401)
    log_weight = np.log(stats.norm.pdf(z) * (z[1] - z[0]))

    def deviance(x):
        hazard = np.exp(x[0] + x[1] * plants[["start"]].to_numpy() + x[2] * z)
        each = np.where(plants[["died"]], np.log(-np.expm1(-hazard)), -hazard)
        of_plots = pd.DataFrame(each).groupby(plants["plot"]).sum().to_numpy()
        return -2 * special.logsumexp(of_plots + log_weight, axis=1).sum()

    return optimize.minimize(deviance, [-1.5, 0.0, 0.5], method="Nelder-Mead").x


def test_plots_that_differ_in_mortality_get_a_random_effect():
    plants, census = dying_plots(0.6)
    model = fg.Asymmetry(mortality=fg.Mortality(rates="interval"))
    fit = quietly(fg.fit, census, model)
    assert fit.varying == ["a_m"]
    estimates = [row(fit, name)["estimate"] for name in ("a_m", "b_m", "a_m_sd")]
    assert estimates == pytest.approx(mixed_cloglog(plants), rel=0.01, abs=1e-3)
    pooled = quietly(fg.fit, census, model, replicate="plant")
    assert row(pooled, "b_m")["estimate"] < -3 * abs(row(fit, "b_m")["estimate"])


def test_plots_that_die_alike_stay_pooled():
    assert quietly(fg.fit, dying_plots(0.0)[1], fg.Asymmetry(mortality=True)).varying == []
