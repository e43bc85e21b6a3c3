import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_spn.stats._axes import principal_axes


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("unevenness", [0, 1e-12, 1e-4, 1, 1e6])
def test_the_axes_are_lapacks_however_close_the_eigenvalues(size, unevenness):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(300, size, size))
    matrices = np.eye(size) + unevenness * roots @ roots.swapaxes(1, 2)
    matrices *= 10.0 ** rng.integers(-9, 9, (300, 1, 1))
    values, axes = principal_axes(matrices)
    expected = np.linalg.eigvalsh(matrices).T
    scale = expected[-1]
    assert_allclose(np.sort(values, axis=0) / scale, expected / scale, rtol=0, atol=1e-14)
    rebuilt = np.einsum("ae,aie,aje->ije", values, axes, axes)
    assert_allclose(rebuilt / scale, matrices.T / scale, rtol=0, atol=1e-14)
