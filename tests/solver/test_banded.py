import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sm2ts.solver.banded import Cholesky, Pattern, Singular

SIZES, REACHES = st.tuples(*[st.integers(1, 9)] * 2), st.tuples(*[st.integers(0, 4)] * 2)


@given(SIZES, REACHES)
def test_matches_dense_algebra(shape, reach):
    pattern, rng = Pattern(shape, reach), np.random.default_rng(0)
    noise = rng.normal(size=(pattern.size,) * 2)
    values = (noise + noise.T + 40 * np.eye(pattern.size))[pattern.rows, pattern.columns]
    matrix, factor = pattern.dense(values), Cholesky(pattern, values)
    inverse = np.linalg.inv(matrix)
    assert_allclose(factor.solve(noise), inverse @ noise, atol=1e-12)
    assert_allclose(factor.inverse(), inverse, atol=1e-12)
    assert_allclose(factor.selected_inverse(), inverse[pattern.rows, pattern.columns], atol=1e-12)
    root = Cholesky(pattern.backwards, values).inverse_factor().T[::-1, ::-1]
    assert_allclose(root, np.linalg.cholesky(inverse), atol=1e-12)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_the_narrower_order_is_taken():
    assert Pattern((16, 10), (3, 3)).width == Pattern((10, 16), (3, 3)).width == 33


@pytest.mark.parametrize("value", [-1.0, np.nan])
def test_no_factor(value):
    with pytest.raises(Singular):
        Cholesky(Pattern((1, 3), (0, 0)), np.array([1, value, 1]))
