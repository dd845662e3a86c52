"""What each part of the sampler's transport gains: python -m tests.benchmarks.transport [NAME]...

One short chain for each, with the first try alone. The measure is the least effective sample size
for each thousand gradients, tuning included, which does not depend on the machine. Without the
whole transport, nutpie's low-rank adaptation starts from the mode, with longer trajectories.
"""

import sys
from contextlib import ExitStack
from unittest import mock

import numpy as np

from fitgrowth.inference.bayes import sampler, straighten, transport
from tests.benchmarks.posteriors import by_default
from tests.benchmarks.timing import workers

Transport, FIRST = transport.Transport, sampler._ATTEMPTS[0]
APPROXIMATION, CALL = Transport._approximation, Transport.__call__


def zeroed(name):
    def approximation(*given):
        shape = APPROXIMATION(*given)
        return shape._replace(**{name: 0 * getattr(shape, name)})

    return Transport, "_approximation", approximation


def only_scaled(self, mode, rough, rest):
    """Keep only the mode, and each entry's sd given the others."""
    self._centre(mode, np.diag(np.diag(np.linalg.inv(rough @ rough.T)) ** -0.5))
    return self._shape


SHEAR = straighten, "log_speed", lambda *given: None
EDGES = straighten.Straightening, "_add_edges", lambda *given: None
FLOORS = straighten, "_floors", lambda *given: []
REWEIGHTING = straighten, "reweighting", lambda *given: None
LOW_RANK = [
    (Transport, "_approximation", only_scaled),
    (sampler, "_ATTEMPTS", [FIRST | {"adaptation": "low_rank", "maxdepth": 7}]),
]
WITHOUT = {
    "nothing": [],
    "the whole transport": [SHEAR, EDGES, FLOORS, REWEIGHTING, *LOW_RANK],
    "the normal approximation": LOW_RANK,
    "the shear": [SHEAR],
    "the edges": [EDGES],
    "the width that follows shared_sd": [zeroed("share")],
    "the skew": [zeroed("skewed")],
    "the floors": [FLOORS],
    "the reweighting": [REWEIGHTING],
}
PARTS = {
    "radiata": list(WITHOUT)[:6],
    "spruce": list(WITHOUT)[:6],
    "lettuce": list(WITHOUT)[:7],
    "seedlings": list(WITHOUT)[:7],
    "scbi": [*list(WITHOUT)[:3], "the skew"],
    "marsh-asymmetry": ["nothing", "the skew"],
    "radiata-hara": ["nothing", "the floors", "the reweighting"],
}


def measure(name, part):
    gradients = []

    def counted(self, z):
        gradients.append(1)
        return CALL(self, z)

    with ExitStack() as stack:
        for patch in (sampler, "_ATTEMPTS", [FIRST]), (Transport, "__call__", counted):
            stack.enter_context(mock.patch.object(*patch))
        for patch in WITHOUT[part]:
            stack.enter_context(mock.patch.object(*patch))
        post = by_default(name, draws=500, chains=1, seed=1)
    gain = 1000 * post.summary()["ess"].min() / len(gradients)
    return f"{name}, without {part}: {gain:.1f}, {post.divergences} divergences"


if __name__ == "__main__":
    cases = [(name, part) for name in sys.argv[1:] or PARTS for part in PARTS[name]]
    with workers() as pool:
        for line in pool.map(measure, *zip(*cases, strict=True)):
            print(line, flush=True)
