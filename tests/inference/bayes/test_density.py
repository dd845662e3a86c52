import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply, Op
from scipy import stats

import fitgrowth as fg
from fitgrowth.inference.bayes import backends, sampler
from fitgrowth.inference.bayes.density import Density
from fitgrowth.inference.bayes.pymc_graph import Graph
from fitgrowth.inference.bayes.transport import Transport
from fitgrowth.inference.mle.search import from_starts
from fitgrowth.inference.specification import Specification

# In a process of its own, since PyTensor switches JAX to float64 for good.
AFTERWARDS = """
import jax, numpy as np, pytensor, pytensor.tensor as pt
from fitgrowth.inference.bayes.backends import compiled

x = pt.dvector()
ours = compiled([x], [pt.exp(x)], [np.zeros(1)])
assert ours.in_jax and ours.call(np.ones(1))[0].dtype == "float64"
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
    x = pt.dvector()
    found = backends.compiled([x], [OnlyInPython()(x)], [np.zeros(1)])
    assert not found.in_jax
    assert found.call(np.array([1.959964]))[0] == pytest.approx(0.975)


def test_the_fused_density_is_that_of_its_parts(chenopodium):
    asked = Specification(chenopodium, fg.Asymmetry(), by="density")
    density = Density(Graph(asked, {"a": pm.Gamma.dist(4, 4)}))
    searches = [from_starts(asked.growth)]
    transport = Transport(
        density, sampler.candidates(density, searches), searches[0].best.coefficients
    )
    assert density.fuses
    fused = transport.fused()
    for z in np.random.default_rng(1).standard_normal((3, density.size)):
        assert np.hstack(fused(z)) == pytest.approx(np.hstack(transport(z)), abs=1e-5)
    assert np.hstack(fused(np.nan * z)).tolist() == [-np.inf] + [0] * density.size
