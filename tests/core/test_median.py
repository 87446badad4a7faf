import numpy as np
import pytest

from p300dl.core.arrays import median


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("axis", [0, -1, (0, 2), (0, 1, 2)])
@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 3, 7), (6, 2, 4)])
def test_the_median_is_numpys_and_leaves_its_input_alone(shape, axis, dtype):
    values = np.random.default_rng(0).normal(size=shape).astype(dtype)
    for first in (values.flat[0], np.inf, np.nan):
        values.flat[0] = first
        before = values.copy()
        np.testing.assert_array_equal(median(values, axis), np.median(values, axis), strict=True)
        np.testing.assert_array_equal(values, before)
