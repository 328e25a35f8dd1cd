"""A row of mere rounding is named where it decides the answer, and mixed units are left alone."""

import numpy as np
import pytest
from scipy.linalg import dft
from scipy.sparse import csr_array

import houdini_accel as ha

from ..instances import gaussian


def fourier(n):
    """The imaginary part of the highest frequency, which is the last row, is only rounding."""
    generator, x = np.random.default_rng(0), np.zeros(n)
    x[[5, 22, 47]] = 1, -2, 1.5
    frequencies = np.r_[generator.choice(np.arange(1, n // 2), 24, replace=False), n // 2]
    M, y = dft(n)[frequencies], np.fft.fft(x)[frequencies]
    return np.vstack([M.real, M.imag]), np.r_[y.real, y.imag], x


@pytest.mark.parametrize("n", [64, 512])
def test_a_fourier_row_is_named_by_every_call_and_the_remedy_works(n):
    A, b, x = fourier(n)
    for call in [
        lambda: ha.basis_pursuit(A, b),
        lambda: ha.basis_pursuit(csr_array(A), np.c_[0 * b, b]),
        lambda: ha.basis_pursuit(np.stack([A + 1, A]), np.stack([0 * b, b])[..., None]),
        lambda: ha.solve_path(A, b),
        lambda: ha.solve_constrained(A, b, 0, 0, bounds=(-9, 9)),
    ]:
        with pytest.warns(
            RuntimeWarning, match="row 49 is so small .* rounding.* otherwise be 4.5"
        ):
            call()
    np.testing.assert_allclose(ha.basis_pursuit(A[:-1], b[:-1]).x, x, atol=1e-10)


def test_a_row_that_decides_nothing_gets_no_warning():
    A, b, x = fourier(64)
    assert ha.solve(A, b, 1e-6).objective == pytest.approx(4.5, rel=1e-5)
    np.testing.assert_allclose(ha.basis_pursuit(A, A @ x).x, x, atol=1e-10)


@pytest.mark.parametrize("units", [np.logspace(-9, 9, 10), [1e-12, *[1] * 9], [1e-30, *[1] * 9]])
def test_mixed_units_get_no_warning(units):
    A, b = gaussian(10, 30)
    fit = ha.basis_pursuit(A * np.array(units)[:, None], b * units)
    np.testing.assert_allclose(fit.x, ha.basis_pursuit(A, b).x, atol=1e-9)


def test_equations_that_miss_by_rounding_say_so():
    A, b = gaussian(5, 9)
    A[3], b[3] = 0, 3e-17
    with pytest.raises(
        ha.InfeasibleError, match="row 3 is so small that it looks like mere rounding"
    ):
        ha.basis_pursuit(A, b)
    with pytest.warns(RuntimeWarning, match="row 3 is so small"):
        ha.solve_path(A, b)
    b[3] = 1e-3
    with pytest.raises(ha.InfeasibleError) as caught:
        ha.basis_pursuit(A, b)
    assert "rounding" not in str(caught.value)
