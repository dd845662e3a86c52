import copy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply, Op
from scipy import stats

import fitgrowth as fg
from fitgrowth.inference.bayes import backends, hierarchy, sampler
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.pymc_graph import Graph
from fitgrowth.inference.bayes.straighten import Straightening
from fitgrowth.inference.bayes.transport import Transport
from fitgrowth.inference.mle.planner import plan_and_estimate
from fitgrowth.inference.specification import Specification
from fitgrowth.runtime import double_precision
from tests import vigour
from tests.stands import AT_400, trial

# In a process of its own, since PyTensor switches JAX to float64 for good.
AFTERWARDS = """
import jax, numpy as np, pytensor, pytensor.tensor as pt
from fitgrowth.inference.bayes.backends import traceable
from fitgrowth.runtime import double_precision

x = pt.dvector()
ours = double_precision(traceable(x, [pt.exp(x)]))
assert ours(np.ones(1))[0].dtype == "float64"
assert jax.numpy.ones(1).dtype == "float32"
assert pytensor.function([x], pt.exp(x), mode="JAX")(np.ones(1)).dtype == "float64"
"""


def test_the_users_precision_is_left_alone_and_their_own_graphs_still_get_float64():
    subprocess.run([sys.executable, "-c", AFTERWARDS], check=True, timeout=300)


class OnlyInPython(Op):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, output_storage):
        output_storage[0][0] = stats.norm.cdf(inputs[0])


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_what_jax_cannot_state_is_compiled_all_the_same():
    x = pt.vector(shape=(1,), dtype="float64")
    output = OnlyInPython()(x).sum()
    assert backends.traceable_if_possible(x, output) is None
    assert backends.in_numba(x, [output])(np.array([1.959964]))[0] == pytest.approx(0.975)


def straightened(census, model, priors, **options):
    asked = Specification(census, model, **options)
    sampled = hierarchy.hierarchical(asked)
    estimates = plan_and_estimate(replace(asked, reference_size=sampled.plan.reference_size))[1]
    straightening = Straightening(Density(Graph(sampled, priors)), estimates[0].step_params)
    return straightening, straightening.straighten(
        sampler.candidates(straightening.density, estimates)
    )


def test_a_regression_over_one_step_is_expanded_for_all_draws_at_once():
    census = vigour.census_of(vigour.stand(1, 20, 1)[0], species=["ash", "oak"] * 10)
    density = Density(Graph(Specification(census, fg.Richards(), by="species"), {}))
    variables = density.expand(np.zeros((2, 3, density.size)))[0]
    assert (variables["a"] == np.ones((2, 3, 2))).all()


def test_the_fused_density_is_that_of_its_parts(chenopodium):
    priors = {"a": pm.Gamma.dist(4, 4)}
    straightening, starts = straightened(chenopodium, fg.Asymmetry(), priors, by="density")
    assert straightening.density.fuses
    transport = Transport(straightening, starts, fuse=True)
    apart, size = copy.copy(transport), straightening.density.size
    apart._fused = None
    for z in np.random.default_rng(1).standard_normal((3, size)):
        assert np.hstack(transport(z)) == pytest.approx(np.hstack(apart(z)), abs=1e-5)
    assert np.hstack(transport(np.nan * z)).tolist() == [-np.inf] + [0] * size


def test_the_change_of_variables_has_the_jacobian_that_it_claims():
    """With plots that vary in a final size, so that every kind of change takes part."""
    census = trial(1, [(400, 10, AT_400)] * 3, days=[0, 14, 30, 65, 128])
    straightening, starts = straightened(census, fg.Richards(), {})
    transport, rng = Transport(straightening, starts, fuse=False), np.random.default_rng(1)
    density, missing = straightening.density, []
    assert list(density.graph.offsets) == ["kappa", "a", "alpha", "delta"]

    def vector(z):
        return straightening.vector(transport.straight(z))

    for z in rng.standard_normal((4, density.size)):
        slopes = [(vector(z + h) - vector(z - h)) / 2e-6 for h in 1e-6 * np.eye(len(z))]
        x, _, claimed = double_precision(transport._forward)(transport._shape, z)
        prior = double_precision(density.log_prior)(x)
        missing.append(float(claimed) - float(prior) - np.linalg.slogdet(slopes)[1])
    assert np.ptp(missing) < 1e-4
