import numpy as np
import pytest

import fitgrowth as fg
from fitgrowth.inference.specification import Specification
from fitgrowth.likelihood.information import FLAT
from tests.stands import papers_design


@pytest.fixture(scope="module", params=[fg.Richards(), fg.Asymmetry(), fg.Hara(mortality=False)])
def pair(request):
    """A design's information, and the same summed step by step into a dense matrix."""
    design = Specification(papers_design(1), request.param, by="density").growth.design
    rng, terms = np.random.default_rng(1), len(design.terms)
    rows = np.array([design.linked(unit) for unit in np.eye(design.size)]).transpose(1, 2, 0)
    roots = rng.normal(size=(len(rows), terms, terms + 2)) / np.abs(rows).max(axis=2)[:, :, None]
    by_step = roots @ roots.mT
    return design.gather_matrix(by_step), (rows.mT @ by_step @ rows).sum(axis=0)


def test_it_is_the_dense_matrix(pair):
    information, dense = pair
    move = np.sin(np.arange(len(dense)))
    np.testing.assert_allclose(information.dense(), dense, atol=1e-9)
    assert information.quadratic(move) == pytest.approx(move @ dense @ move)


def test_its_inverse_is_the_dense_one(pair):
    information, dense = pair
    inverse, wanted = information.inverse(), np.linalg.inv(dense + FLAT * np.eye(len(dense)))
    np.testing.assert_allclose(inverse.times(np.eye(len(dense))), wanted, atol=1e-8)
    np.testing.assert_allclose(inverse.times(dense[0]), wanted @ dense[0], atol=1e-8)
    np.testing.assert_allclose(inverse.diagonal(), np.diag(wanted), atol=1e-8)


def test_only_a_negative_curvature_is_turned_over(pair):
    information, dense = pair
    np.testing.assert_allclose(information.definite().dense(), dense, atol=1e-8)
    upside_down = information.plus(information, -2)
    assert np.linalg.eigvalsh(upside_down.definite().dense()).min() > 0
