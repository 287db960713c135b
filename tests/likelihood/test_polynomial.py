import numpy as np
import pytest

from abmest.likelihood.polynomial import Polynomial


def test_the_polynomial_finds_a_known_surface_and_its_noise():
    rng = np.random.default_rng(0)
    x = rng.random((600, 2))
    gaps = np.column_stack([x[:, 0] * x[:, 1], 3 * x[:, 0], np.ones(600)])
    gaps[:, :2] += rng.normal(size=(600, 2)) * [0.01, 0.1]
    polynomial = Polynomial(x, gaps)
    slopes = polynomial.jacobian(np.array([[0.5, 0.25]]))
    assert slopes[0] == pytest.approx([0.25, 0.5], abs=0.03)
    assert slopes[1] == pytest.approx([3, 0], abs=0.15)
    assert polynomial.sd[:2] == pytest.approx([0.01, 0.1], rel=0.2)
    assert list(polynomial.signal_to_noise > 0) == [1, 1, 0]
