"""The forward solver against py-pde, and many draws at once: python -m tests.benchmarks.forward

Needs py-pde. Each solves Hara's log-normal case with the fewest cells at which its L1 error is
below the target. py-pde's stepper is compiled once and reused, at its fastest stable step. It has
only even grids, so it is run twice: on the equation as posed, and on its form in log size, worked
out by hand, where the coefficients happen to be constant.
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
        options = {"bounds": BOUNDS, "grid": "log", "cells": cells} | LOG_NORMAL
        return fg.solve_forward(log_normal(FIRST).pdf, [FIRST, LAST], **options).numbers[-1]

    return solve, np.geomspace(*BOUNDS, cells + 1)


def peer(rate, span, greatest_diffusion, edges):
    grid = pde.CartesianGrid([span], len(edges) - 1)
    first = np.diff(log_normal(FIRST).cdf(edges))
    steps = np.ceil((LAST - FIRST) * greatest_diffusion / (0.9 * grid.discretization[0] ** 2))
    solver = pde.solvers.EulerSolver(pde.PDE({"f": rate}, bc={"value": 0}))
    stepper = solver.make_stepper(pde.ScalarField(grid, first), (LAST - FIRST) / steps)

    def solve():
        state = pde.ScalarField(grid, first)
        stepper(state, FIRST, LAST)
        return state.data

    return solve, edges


def as_posed(cells, top=25):
    rate = f"{SIGMA**2 / 2} * laplace(x**2 * f) - {R + SIGMA**2 / 2} * d_dx(x * f)"
    return peer(rate, (0, top), (SIGMA * top) ** 2, np.linspace(0, top, cells + 1))


def in_logs(cells):
    rate = f"{SIGMA**2 / 2} * laplace(f) - {R} * d_dx(f)"
    return peer(rate, np.log(BOUNDS), SIGMA**2, np.geomspace(*BOUNDS, cells + 1))


def fewest_cells(make, target):
    """By the order of convergence, which saves compiling py-pde for every size of grid."""
    cells = 300
    while True:
        solve, edges = make(cells)
        error = np.abs(solve() - np.diff(log_normal(LAST).cdf(edges))).sum()
        if 0.8 * target < error <= target:
            return cells, error, solve
        cells = int(cells * np.sqrt(error / (0.92 * target))) + 1


if __name__ == "__main__":
    print(machine())
    for target in (1e-3, 1e-4):
        rivals = {"fitgrowth": ours, "py-pde in logs": in_logs}
        rivals |= {"py-pde as posed": as_posed} if target == 1e-3 else {}  # finer takes minutes
        found = {name: fewest_cells(make, target) for name, make in rivals.items()}
        times = side_by_side({name: solve for name, (_, _, solve) in found.items()}, seconds=2)
        for name, (cells, error, _) in found.items():
            ratio = times[name] / times["fitgrowth"]
            print(
                f"{name:16} {cells:5} cells, error {error:.1e}, {times[name] * 1e3:8.1f} ms, "
                f"{ratio:.1f} x",
                flush=True,
            )

    post = fg.sample(
        stand(1), fg.Richards(), noise="independent", draws=250, seed=1, progress=False
    )
    for _ in range(2):
        start = time.perf_counter()
        fg.project(post, [140, 160], draws=1000)
    print(f"1,000 posterior draws projected, warm: {time.perf_counter() - start:.1f} s")
