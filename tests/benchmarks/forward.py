"""The forward solver against py-pde, and many draws at once: python -m tests.benchmarks.forward

Needs py-pde. Both solve Hara's log-normal case on a grid that is even in log size, where it has
constant coefficients. py-pde's stepper is compiled once and reused, at its fastest stable step.
Each gets the fewest cells at which its L1 error is below the target.
"""

import time

import numpy as np
import pde

import fitgrowth as fg
from tests.benchmarks.timing import machine, side_by_side
from tests.forward.test_solve import LOG_NORMAL, SIGMA, R, log_normal
from tests.stands import stand

BOUNDS, FIRST, LAST = (0.05, 200), 1.0, 4.0


def ours(cells):
    def solve():
        return fg.solve_forward(
            log_normal(FIRST).pdf,
            [FIRST, LAST],
            bounds=BOUNDS,
            grid="log",
            cells=cells,
            **LOG_NORMAL,
        )

    return lambda: solve().numbers[-1]


def peer(cells):
    grid = pde.CartesianGrid([np.log(BOUNDS)], cells)
    width = grid.discretization[0]
    first = np.diff(log_normal(FIRST).cdf(np.geomspace(*BOUNDS, cells + 1)))
    equation = pde.PDE({"f": f"{SIGMA**2 / 2} * laplace(f) - {R} * d_dx(f)"}, bc={"value": 0})
    steps = int(np.ceil((LAST - FIRST) / (0.9 * width**2 / SIGMA**2)))
    stepper = pde.solvers.EulerSolver(equation).make_stepper(
        pde.ScalarField(grid, first), (LAST - FIRST) / steps
    )

    def solve():
        state = pde.ScalarField(grid, first)
        stepper(state, FIRST, LAST)
        return state.data

    return solve


def fewest_cells(make, target):
    """By the order of convergence, which saves compiling py-pde for every size of grid."""
    cells = 100
    while True:
        solve = make(cells)
        error = np.abs(
            solve() - np.diff(log_normal(LAST).cdf(np.geomspace(*BOUNDS, cells + 1)))
        ).sum()
        if 0.8 * target < error <= target:
            return cells, error, solve
        cells = int(cells * np.sqrt(error / (0.92 * target))) + 1


if __name__ == "__main__":
    print(machine())
    for target in (1e-3, 1e-4, 1e-5):
        found = {"fitgrowth": fewest_cells(ours, target), "py-pde": fewest_cells(peer, target)}
        times = side_by_side({name: solve for name, (_, _, solve) in found.items()}, seconds=2)
        for name, (cells, error, _) in found.items():
            print(f"{name:10} {cells:5} cells, error {error:.1e}, {times[name] * 1e3:8.1f} ms")
        print(f"ratio {times['py-pde'] / times['fitgrowth']:.1f}", flush=True)

    post = fg.sample(
        stand(1), fg.Richards(), noise="independent", draws=250, seed=1, progress=False
    )
    for _ in range(2):
        start = time.perf_counter()
        fg.project(post, [140, 160], draws=1000)
    print(f"1,000 posterior draws projected, warm: {time.perf_counter() - start:.1f} s")
