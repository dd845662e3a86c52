import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import fitgrowth as fg
from fitgrowth import threads
from fitgrowth.likelihood.frozen import Frozen
from tests import plain
from tests.stands import AT_400, NOISE, quietly, stand

CAPACITY = 300.0
TIMES = np.array([0.0, 40, 80, 120])
GROW = """
import fitgrowth as fg, pathlib, sys
fg.simulate, fg.Asymmetry  # imported before the files change
if upgrade := sys.argv[1:]:
    path = pathlib.Path(fg.__file__).parent / upgrade[0]
    path.write_text(path.read_text().replace(*upgrade[1:]))
census = fg.simulate(fg.Asymmetry(size_effect="power"), {"a": 1, "c": 0.5}, [1.0], [0, 1])
print(census.table["size"].iloc[-1], "diffrax" in sys.modules)
"""


class Logistic(fg.GrowthModel):
    parameters = (fg.Parameter("r"),)

    def rate(self, size, params, stand):
        return params["r"] * size * (1 - size / CAPACITY)


def logistic(capacity):
    return capacity / (1 + (capacity - 1) * np.exp(-0.05 * TIMES))


def grown(model):
    return fg.simulate(model, {"r": 0.05}, [1.0], TIMES).table["size"]


@pytest.mark.parametrize(
    "upgrade",
    [
        ("models/asymmetry.py", 'return params["c"]', 'return 2 * params["c"]'),
        ("likelihood/exact_solver.py", "t1=1.0", "t1=2.0"),
    ],
    ids=["of a model", "of the solver"],
)
def test_an_upgrade_during_a_run_poisons_nothing(tmp_path, upgrade):
    shutil.copytree(Path(fg.__file__).parent, tmp_path / "fitgrowth")
    env = os.environ | {"FITGROWTH_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}

    def run(*arguments):
        command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", GROW, *arguments]
        size, traced = subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()
        return float(size), traced == "True"

    assert run(*upgrade) == (pytest.approx(np.exp(0.5)), True)
    assert run() == (pytest.approx(np.exp(1)), True)
    assert run() == (pytest.approx(np.exp(1)), False)


def test_a_kept_function_finds_lapack_in_a_new_process(tmp_path):
    script = """
import jax.numpy as jnp, numpy as np
from fitgrowth.compiling.cache import cached_jit
print(cached_jit(static=0)(lambda x: jnp.linalg.cholesky(x))(4 * np.eye(2))[1, 1])
"""
    env = os.environ | {"FITGROWTH_CACHE": str(tmp_path)}
    for _ in range(2):
        assert float(subprocess.check_output([sys.executable, "-c", script], env=env)) == 2


def test_a_patched_rate_is_used_and_then_forgotten(monkeypatch):
    census, values = stand(1), AT_400 | NOISE
    steps, rate = list(plain.steps_of(census.table)), fg.Richards.rate
    with monkeypatch.context() as patch:
        patch.setattr(fg.Richards, "rate", lambda *given: 1.1 * rate(*given))
        faster = plain.loglik(steps, values | {"kappa": 1.1 * values["kappa"]})
        assert fg.loglik(census, fg.Richards(), values) == pytest.approx(faster)
    assert fg.loglik(census, fg.Richards(), values) == pytest.approx(plain.loglik(steps, values))


def test_models_that_differ_in_anything_are_told_apart():
    forms = [
        *(
            fg.Richards(size_effect=f, capacity=c)
            for f in ("shifted", "power")
            for c in ("number", "area")
        ),
        *(
            fg.Hara(rates=r, growth_degree=g, diffusion_degree=2 - g)
            for r in ("instantaneous", "interval")
            for g in range(3)
        ),
        *(fg.TakadaIwasa(rank=rank) for rank in ("plain", "weighted")),
    ]
    assert len(set(map(Frozen, forms))) == len(forms)
    assert Frozen(fg.Richards()) == Frozen(fg.Richards(mortality=True))


def test_a_global_is_read_anew(monkeypatch):
    np.testing.assert_allclose(grown(Logistic()), logistic(300))
    monkeypatch.setitem(globals(), "CAPACITY", 30.0)
    np.testing.assert_allclose(grown(Logistic()), logistic(30))


def test_a_closure_is_read_anew_even_deep_in_a_long_array():
    memory = np.full(5008, 300.0)
    capacities = memory[-memory.ctypes.data % 64 // 8 :][:5000]  # JAX shares an aligned array

    class Closed(Logistic):
        def rate(self, size, params, stand):
            capacity = jax.numpy.asarray(capacities)[2500 + (size < 0)]
            return params["r"] * size * (1 - size / capacity)

    np.testing.assert_allclose(grown(Closed()), logistic(300))
    capacities[2500] = 30
    np.testing.assert_allclose(grown(Closed()), logistic(30))
    capacities = np.full(5000, 300.0)  # the first again, while the old array has moved on
    np.testing.assert_allclose(grown(Closed()), logistic(300))


def test_a_rate_that_calls_back_to_python_is_never_taken_for_another():
    class Outside(Logistic):
        def __init__(self, capacity):
            self.capacity = capacity

        def rate(self, size, params, stand):
            like = jax.ShapeDtypeStruct((), "float32")
            capacity = jax.pure_callback(lambda: np.float32(self.capacity), like)
            return params["r"] * size * (1 - size / capacity)

    for capacity in 300, 30:
        np.testing.assert_allclose(grown(Outside(capacity)), logistic(capacity))


def test_a_result_refuses_to_go_on_with_a_changed_model(monkeypatch):
    monkeypatch.setitem(globals(), "CAPACITY", 299.0)
    census = fg.simulate(Logistic(), {"r": 0.05, "sigma": 0.05}, range(1, 20), TIMES, seed=1)
    fit = quietly(fg.fit, census, Logistic(), noise="independent", intervals="curvature")
    before = fit.test(r=0.051).statistic
    monkeypatch.setitem(globals(), "CAPACITY", 30.0)
    assert fit.test(r=0.051).statistic == before
    with pytest.raises(fg.FitError, match="have changed since this result was made"):
        fg.project(fit, [130], cells=41)


def test_the_forward_equation_reads_a_closure_anew():
    def growth(time, size, stand):
        return speed + 0 * stand.number

    for speed in 1.0, 2.0:
        found = fg.solve_forward(
            lambda x: np.exp(-((x - 5) ** 2)), [0, 1], growth=growth, bounds=(0, 15), cells=100
        )
        assert found.moments()["mean"].iloc[-1] == pytest.approx(5 + speed, abs=0.01)


def test_the_users_own_compiling_is_left_alone():
    grown(Logistic())
    assert jax.config.jax_compilation_cache_dir == os.environ.get("JAX_COMPILATION_CACHE_DIR")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_threads_follow_the_cores_that_the_process_may_use():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert threads.cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_the_cache_loads_when_the_default_is_the_second_device(tmp_path):
    script = "import jax; jax.config.update('jax_default_device', jax.devices()[1])" + GROW
    env = os.environ | {
        "FITGROWTH_CACHE": str(tmp_path),
        "XLA_FLAGS": "--xla_force_host_platform_device_count=2",
    }
    runs = [
        subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split()
        for _ in range(2)
    ]
    assert [traced for _, traced in runs] == ["True", "False"]
    assert float(runs[1][0]) == pytest.approx(np.exp(0.5))
