import numba
import numpy as np
import pytest

from parsimony.engine.kernels.flat import part


@numba.njit
def views(flat, start):
    return part(flat, start, 5), part(flat, start, 2, 3), part(flat, start, 2, 3, 4)


@pytest.mark.parametrize("dtype", [np.float64, np.int32])
def test_compiled_parts_are_numpys_views(dtype):
    flat = np.arange(40, dtype=dtype)
    for view, shape in zip(views(flat, 7), [(5,), (2, 3), (2, 3, 4)], strict=True):
        expected = flat[7 : 7 + np.prod(shape)].reshape(shape)
        np.testing.assert_array_equal(view, expected, strict=True)
        assert np.shares_memory(view, flat)


def test_a_strided_vector_is_refused():
    with pytest.raises(numba.TypingError):
        views(np.arange(80.0)[::2], 0)
