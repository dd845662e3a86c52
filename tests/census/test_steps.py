import numpy as np
import pandas as pd
import pytest

import fitgrowth as fg
from fitgrowth.census.census import make_steps
from tests.stands import quietly


def steps_at(times_of_plots):
    tables = [
        pd.DataFrame({"plot": plot, "plant": plant, "time": times}).assign(
            size=(plant + 5) * 1.1 ** np.arange(len(times))
        )
        for plot, times in enumerate(times_of_plots)
        for plant in range(3)
    ]
    return make_steps(quietly(fg.read_census, pd.concat(tables)))


@pytest.mark.parametrize("unit", [1, 1 / 365, 1e-8])
def test_one_short_step_is_one_period_more(unit):
    yearly = [365.0 * np.arange(5) + 12 * plot for plot in range(8)]
    assert steps_at([unit * times for times in yearly]).period.tolist() == [0, 1, 2, 3] * 8
    yearly[0] = np.r_[yearly[0], yearly[0][-1] + 7]
    steps = steps_at([unit * times for times in yearly])
    assert steps.period.tolist() == [0, 1, 2, 3, 4] + [0, 1, 2, 3] * 7
    assert len(set(steps.names)) == 33


def test_a_long_step_does_not_join_the_short_ones_that_it_spans():
    assert steps_at([[0, 1, 2, 3], [0, 3]]).period.max() == 3


def test_plots_visited_a_day_apart_are_of_one_age():
    assert steps_at([np.array([0.0, 30, 60]) + day for day in range(8)]).distinct_ages == 2
