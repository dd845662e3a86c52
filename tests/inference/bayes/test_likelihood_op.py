import subprocess
import sys

import pytensor.tensor as pt
import pytest

import fitgrowth as fg
from tests.stands import AT_400, NOISE, stand

# In a process of its own, since PyTensor switches JAX to float64 for good.
IN_JAX = """
import jax, numpy as np, pymc as pm, pytest
import fitgrowth as fg
from tests.stands import AT_400, NOISE

census, model = fg.datasets.chenopodium_simulated(), fg.Richards(mortality=True)
census = fg.read_census(census.table.query("density == 400"))
values = AT_400 | NOISE | {"b_m": 0.0}
with pm.Model() as own:
    a, a_m = pm.Normal("a", 1.16, 0.1), pm.Normal("a_m", -7, 1)
    pm.Potential("growth", fg.pymc_loglik(census, model, values | {"a": a, "a_m": a_m}))
assert jax.numpy.ones(1).dtype == "float32"

from pymc.sampling.jax import get_jaxified_logp

def exact(a, a_m):
    prior = -((a - 1.16) / 0.1) ** 2 / 2 - (a_m + 7) ** 2 / 2 - np.log(0.2 * np.pi)
    return prior + fg.loglik(census, model, values | {"a": a, "a_m": a_m})

at, logp = np.array([1.161, -6.5]), get_jaxified_logp(own)
value, gradient = jax.jit(jax.value_and_grad(logp))(list(at))
differences = [(exact(*at + h) - exact(*at - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
np.testing.assert_allclose([value, *gradient], [exact(*at), *differences], rtol=1e-3)
with pytest.raises(fg.FitError, match="no second derivative"):
    jax.hessian(logp)(list(at))

grid = np.linspace(1.155, 1.165, 41)
weights = np.exp([exact(a, -7) - value for a in grid])
mean = np.average(grid, weights=weights)
sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
with pm.Model():
    a = pm.Deterministic("a", pm.Uniform("share") * np.ptp(grid) + grid[0])
    pm.Potential("growth", fg.pymc_loglik(census, model, values | {"a": a, "a_m": -7.0}))
    drawn = pm.sample(200, tune=60, chains=1, nuts_sampler="numpyro", random_seed=1)
assert abs(drawn.posterior["a"].mean() - mean) < 0.5 * sd
assert 0.7 < drawn.posterior["a"].std() / sd < 1.3
"""


def test_numpyro_samples_a_model_that_holds_the_likelihood(request):
    done = subprocess.run(
        [sys.executable, "-c", IN_JAX], cwd=request.config.rootpath, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_a_second_derivative_is_refused_with_a_remedy():
    a = pt.dscalar()
    loglik = fg.pymc_loglik(stand(1), fg.Richards(), AT_400 | NOISE | {"a": a})
    with pytest.raises(fg.FitError, match=r"no second derivative.*Sample it with NUTS"):
        pt.grad(pt.grad(loglik, a), a)
