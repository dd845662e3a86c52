"""One value and gradient of the likelihood: python -m tests.benchmarks.gradient"""

import itertools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import fitgrowth as fg
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.kernel import TIGHTEST_TOLERANCE
from tests import plain
from tests.benchmarks.timing import machine, side_by_side
from tests.stands import stand

AT = np.array([np.log(0.016), np.log(1.16), np.log(2460), 0.8, 0.25, np.log(0.12)])


def of_residuals(x, predicted, end):
    error = (end ** x[4] - predicted ** x[4]) / x[4]
    return jnp.sum(
        jax.scipy.stats.norm.logpdf(error, scale=jnp.exp(x[5])) + (x[4] - 1) * jnp.log(end)
    )


def on_every_plant(x, start, end, duration):
    """The likelihood as diffrax's manual would have it, at the package's solver and tolerance."""
    (kappa, a, alpha), delta = jnp.exp(x[:3]), x[3]

    def rate(t, v, args):
        return kappa * ((v + 1) ** a - 1) * ((v.mean() / alpha) ** (delta - 1) - 1) / (1 - delta)

    def step(size, length):
        control = diffrax.PIDController(rtol=TIGHTEST_TOLERANCE, atol=1e-9)
        term = diffrax.ODETerm(rate)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0.0, length, length / 4, size, stepsize_controller=control
        ).ys[0]

    return of_residuals(x, jax.vmap(step)(start, duration), end)


def ours(census, noise):
    specification = Specification(census, fg.Richards(), noise=noise)
    objective = specification.growth.objective()
    at = np.r_[AT, 0.0, 0.16][: objective.design.size]
    assert objective.likelihood.refined(objective.design.step_params(at)) is objective.likelihood
    nudges = itertools.count()  # or the likelihood would remember the point
    return lambda: objective(at + 1e-12 * next(nudges))


def measure(plants):
    census = stand(1, plants)
    steps = list(plain.steps_of(census.table))
    start, end, duration = (jnp.array([step[i] for step in steps]) for i in range(3))
    whole = jax.jit(jax.value_and_grad(on_every_plant))
    floor = jax.jit(jax.value_and_grad(of_residuals, argnums=(0, 1)))
    rivals = {
        "independent": ours(census, "independent"),
        "shared": ours(stand(1, plants, shared_sd=0.16), "shared"),
        "plain diffrax": lambda: jax.block_until_ready(whole(AT, start, end, duration)),
        "residuals alone": lambda: jax.block_until_ready(floor(AT, start, end)),
    }
    point, (value, gradient) = rivals["independent"](), rivals["plain diffrax"]()
    np.testing.assert_allclose(point.loglik, value, atol=0.01, rtol=1e-6)
    np.testing.assert_allclose(point.gradient, gradient, atol=1e-3 * np.abs(gradient).max())
    return side_by_side(rivals)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(machine())
    for plants in (72, 1_000, 20_000):
        times = measure(plants)
        print(f"{plants} plants, 8 steps")
        for name, seconds in times.items():
            print(f"  {name:16} {seconds * 1e3:9.2f} ms  {seconds / times['independent']:7.2f} x")
