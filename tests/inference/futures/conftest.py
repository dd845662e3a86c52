import numpy as np
import pytest

import fitgrowth as fg
from tests.stands import quietly
from tests.vigour import census_of


@pytest.fixture(scope="package")
def steady():
    """Sizes of 200 trees that each add the same amount every year, but for a little noise."""
    rng = np.random.default_rng(0)
    first = rng.lognormal(4, 0.3, 200)
    gains = 0.2 * first * rng.lognormal(0, 0.3, 200) + rng.normal(0, 0.5, (16, 200))
    return np.cumsum(np.vstack([first, gains]), axis=0)


@pytest.fixture(scope="package")
def steady_fit(steady):
    model = fg.Asymmetry(size_effect="power", mortality=True)
    return quietly(fg.fit, census_of(steady[:9]), model, intervals="curvature")
