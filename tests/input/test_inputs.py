import array_api_strict
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import houdini_accel as ha

from ..instances import gaussian, integers
from ..oracles import plain_value


def read_only(array):
    return np.broadcast_to(array, array.shape)


def unaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(array.shape)
    copy[...] = array
    return copy


def field_of_records(array):
    records = np.zeros(array.shape, [("tag", "u1"), ("value", "f8")])
    records["value"] = array
    return records["value"]


def table(dtype):
    return lambda array: (pd.DataFrame if array.ndim == 2 else pd.Series)(array).astype(dtype)


FORMS = {
    "list": np.ndarray.tolist,
    "tuple": lambda array: tuple(array.tolist()),
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "read-only": read_only,
    "unaligned": unaligned,
    "records": field_of_records,
    "masked, with nothing masked": np.ma.array,
    "column": lambda array: array.reshape(len(array), -1),
    "sparse": scipy.sparse.coo_array,
    **{
        dtype: lambda array, dtype=dtype: array.astype(dtype)
        for dtype in ["?", "u1", "i8", "f2", "f4", ">f8", ">i2", "g", "O"]
    },
    **{f"pandas {dtype}": table(dtype) for dtype in ["float64", "Float64", "Int8", "boolean"]},
}


@pytest.mark.parametrize("form", FORMS)
def test_any_real_input_gives_the_clean_arrays_answer(engine, form):
    A, b = (1.0 * (array > 0) for array in integers(9, 25, seed=1))
    path, clean = (
        ha.solve_path(FORMS[form](A), FORMS[form](b), engine=engine),
        ha.solve_path(A, b, engine=engine),
    )
    assert path.x.dtype == np.float64
    np.testing.assert_allclose(path.deltas, clean.deltas, atol=1e-14)
    np.testing.assert_allclose(path.objectives, clean.objectives)


def test_a_memory_map_is_read_where_it_lies(tmp_path):
    A, b = gaussian()
    np.save(tmp_path / "A.npy", A)
    fit = ha.solve(np.load(tmp_path / "A.npy", mmap_mode="r"), b, 0.1)
    assert type(fit.x) is np.ndarray
    assert fit.objective == pytest.approx(plain_value(A, b, 0.1))


def test_float32_on_any_backend_is_solved_in_float64_and_left_unchanged(route):
    A, b = (array.astype(np.float32) for array in gaussian())
    inputs = route.array(A), route.array(b.astype(float))
    fit = route(ha.solve, *inputs, 0.1)
    assert ha.to_numpy(fit.objective) == pytest.approx(
        plain_value(A.astype(float), b.astype(float), 0.1), 1e-10
    )
    for given, original in zip(inputs, (A, b), strict=True):
        np.testing.assert_array_equal(ha.to_numpy(given), original)


def test_a_path_does_not_follow_later_changes_to_b():
    A, b = gaussian()
    path = ha.solve_path(A, b)
    before, b[:] = path.verify(), 0
    assert path.verify() == before <= 1e-9


@pytest.mark.parametrize(("factor", "delta"), [(1, 9.0), (0, 0.0), (0, 1.0)])
def test_a_wide_delta_or_a_zero_b_gives_zero(route, factor, delta):
    A, b = gaussian()
    path = route(ha.solve_path, A, factor * b, delta)
    assert (path.status, ha.to_numpy(path.deltas).tolist()) == (ha.Status.OPTIMAL, [delta])
    assert (path.x.shape, path.y.shape, path.verify()) == ((1, 20), (0, 12), 0)
    assert not ha.to_numpy(route(ha.solve, A, factor * b, delta).x).any()


def test_a_zero_matrix_is_infeasible_at_once(engine):
    path = ha.solve_path(np.zeros((2, 3)), [1, -2], engine=engine)
    assert (path.status, path.deltas.tolist()) == (ha.Status.INFEASIBLE, [2])


EYE, ONES = np.eye(2), np.ones(2)
BAD = {
    "A contains NaN.* at \\[0, 1\\]": {"A": [[1, np.nan], [0, 1]]},
    "A contains infinity at \\[1, 0\\]": {"A": np.asfortranarray([[1, 0], [-np.inf, 1]])},
    "A contains NaN or a missing value": {"A": pd.DataFrame([[1, None], [0, 1]], dtype="Int64")},
    "A contains NaN.*\\[1, 1\\]": {"A": scipy.sparse.csc_array([[1, 0], [0, np.nan]])},
    "A is complex": {"A": EYE * 1j},
    "A is complex, and": {"A": scipy.sparse.csr_array(EYE * 1j)},
    "A has masked": {"A": np.ma.masked_equal(EYE, 0)},
    "A is ragged": {"A": [[1, 2], [3]]},
    "A is empty": {"A": np.zeros((2, 0))},
    "A has shape \\(2,\\)": {"A": ONES},
    "A has dtype": {"A": [["1", "0"], ["0", "1"]]},
    "A has dtype object": {"A": pd.DataFrame({"name": ["1", "2"], "size": [1.0, 2.0]})},
    "b contains NaN": {"b": [1, None]},
    "b contains infinity": {"b": [1, np.inf]},
    "b is complex": {"b": np.array([1, 1j], object)},
    "b has shape \\(3,\\), but the matrix has 2 rows": {"b": np.ones(3)},
    "b has shape \\(1, 2\\)": {"b": [[1, 1]]},
    "b is empty": {"b": np.zeros((2, 0))},
    "delta is negative": {"delta": [1, -1e-9]},
    "delta contains NaN": {"delta": np.nan},
    "delta is empty": {"delta": []},
    "delta has shape": {"delta": EYE},
    "weights has a negative": {"weights": [1, -1]},
    "weights has shape \\(3,\\), but there are 2 columns": {"weights": np.ones(3)},
    "row_weights is not positive": {"row_weights": [1, 0]},
    "nonnegative is not boolean": {"nonnegative": [0, 2]},
    "backend is 'cuda'": {"backend": "cuda"},
    "engine is 'fast'": {"engine": "fast"},
    "max_support is 0": {"max_support": 0},
    "max_pivots is 2.5": {"max_pivots": 2.5},
    "n_jobs is 0": {"n_jobs": 0},
    "'tolerance' is not a keyword": {"tolerance": 1e-3},
    "different devices: A is in .*device1.*b is in numpy": {
        "A": array_api_strict.eye(2, device=array_api_strict.Device("device1"))
    },
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_gets_an_error_that_names_it(message):
    with pytest.raises((TypeError, ValueError), match=message):
        ha.solve(**{"A": EYE, "b": ONES, "delta": 0.1} | BAD[message])


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_an_entry_that_is_not_finite_is_found_on_every_backend(route, entry):
    A, b = gaussian(12, 70)
    A[7, 66] = entry
    with pytest.raises(ValueError, match=r"A contains .* at \[7, 66\]"):
        route(ha.solve_path, A, b)


def test_solve_path_points_a_batch_and_a_grid_to_the_right_call():
    with pytest.raises(ValueError, match="solve_paths"):
        ha.solve_path(EYE, EYE)
    with pytest.raises(ValueError, match="one number"):
        ha.solve_path(EYE, ONES, [0.1, 0.2])
