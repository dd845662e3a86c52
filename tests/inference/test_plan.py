import json
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.inference.effects.standard import StandardEffects
from fitgrowth.inference.effects.units import DesignColumns
from fitgrowth.likelihood.growth import GrowthLikelihood
from fitgrowth.views import as_json
from fitgrowth.views.answer import Answer
from tests.stands import AT_400, DAYS, papers_design, quietly, trial


@pytest.fixture(scope="module")
def two_ages():
    census = trial(2, [(400, 20, AT_400)] * 8, days=DAYS[2:5], shared_sd=0.1)
    return quietly(fg.fit, census, fg.Richards(), intervals="curvature")


def test_the_plan_gives_each_choice_with_a_reason(density_fit):
    plan = density_fit.plan
    assert plan.replicates == {"growth": "increment"}
    assert (plan.held, plan.varying, plan.reference_size) == ({}, [], None)
    assert plan.accuracy.nodes == 16
    assert plan.table()["reason"].str.endswith(".").all()
    assert "unit of replication" in str(plan)
    answer = Answer(density_fit, DesignColumns([]), StandardEffects())
    assert json.loads(as_json.answer_json(answer))["plan"] == plan.table().to_dict("records")
    with pytest.raises(FrozenInstanceError):
        plan.choices = ()


def test_the_plan_holds_all_that_the_fit_holds():
    census = papers_design(1, days=[0, 7, 14])
    fit = quietly(fg.fit, census, fg.Richards(), by="density", fixed={"delta": 1})
    assert fit.plan.held | {"delta": 1} == fit.parameters["held"].dropna().to_dict()
    assert fit.plan.held == {"interval_power": 0, "shared_sd": 0}
    assert fit.plan.unidentified == ["kappa", "alpha"]
    assert set(fit.plan.warnings) <= set(fit.warnings)


def test_a_loaded_fit_has_its_plan_and_searches_within_its_limits(two_ages, tmp_path):
    assert two_ages.plan.limits["delta"] == pytest.approx((2.9, 3.1))
    two_ages.save(tmp_path / "fit.nc")
    loaded = fg.load(tmp_path / "fit.nc")
    assert loaded.plan == two_ages.plan
    assert loaded._estimates[0].objective.limits["delta"] == pytest.approx((2.9, 3.1))
    assert loaded.test(a=1.1).statistic == pytest.approx(two_ages.test(a=1.1).statistic, abs=0.01)


def test_the_report_shows_the_plan(two_ages, tmp_path):
    page = fg.report(two_ages, tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(reason in page for reason in two_ages.plan.table()["reason"] if "'" not in reason)


def test_a_test_that_needs_a_finer_solver_leaves_the_fit_alone_and_says_so(monkeypatch):
    fit = fg.fit(papers_design(1, days=DAYS[2:5]), fg.Asymmetry(), intervals="curvature")
    before, usual = (fit.params(), fit.plan, fit.residuals()), fit.test(a=1.15)

    def never_exact(likelihood, step_params, slack=1):
        flow = likelihood.flow.finer()
        return flow and likelihood._with_flow(flow)

    monkeypatch.setattr(GrowthLikelihood, "refined", never_exact)
    refined = fit.test(a=1.15)
    assert "changes with the solver's tolerance" in refined.method
    assert refined.statistic == pytest.approx(usual.statistic, abs=0.01)
    np.testing.assert_equal(fit.params(), before[0])
    assert fit._estimates[0].plan.accuracy == before[1].accuracy
    pd.testing.assert_frame_equal(fit.residuals(), before[2])


def test_the_plan_says_why_plots_were_pooled():
    census = trial(1, [(400, 20, AT_400)] * 3, shared_sd=0.1)
    table = quietly(fg.fit, census, fg.Richards(), intervals="curvature").plan.table()
    pooled = table[table["choice"] == "no random effect of"]
    assert pooled["subject"].tolist() == ["kappa, alpha, delta"]
