"""The compiled audit accepts sound points unaided, and nothing that the proof would refuse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import houdini_accel as ha
from houdini_accel._backends import HOST
from houdini_accel._certificate import acceptance
from houdini_accel._certificate.proof import prove_optimal

from ..instances import gaussian
from ..posed import job_of

#: From far below any limit to far beyond them, with several sizes near each limit.
ERRORS = [0.0, *np.geomspace(1e-17, 1e-5, 49), 1e-2, 1.0, -2.0, 1e300, np.inf, np.nan]


def random_job(generator, kind, trace):
    m, n = generator.integers(1, 9, 2) + np.array([0, 3])
    is_stack = kind == "stack" and not trace
    A, B = generator.standard_normal((3, m, n)), generator.standard_normal((m, 2))
    if generator.random() < 0.3:
        A, B = A.round(), B.round()
    rows, columns = (10.0 ** generator.integers(-6, 6, size) for size in (m, n))
    spread = generator.integers(2)
    A, B = A * (rows[:, None] * columns) ** spread, B * rows[:, None] ** spread
    A = A if is_stack else csr_array(A[0]) if kind == "sparse" else np.asarray(A[0], order=kind[0])
    form = {
        "weights": generator.uniform(0.1, 10, (n, generator.integers(1, 3)))
        * columns[:, None] ** spread,
        "row_weights": generator.uniform(0.5, 2, m) * rows**spread,
        "nonnegative": generator.random(n) < 0.2,
    }
    B = csr_array(B) if generator.random() < 0.3 else B
    return job_of(A, B, 0.0 if trace else [0.7, 0.1, 1e-9, 0.0], trace, **form)


def spoiled(generator, points, error):
    """Some entries of x or of y, or all of one, or delta, are off by this share."""
    name = generator.choice(["x", "y", "delta"])
    values = points.delta if name == "delta" else getattr(points, name).data
    signs = generator.choice([-1, 0, 1], len(values) if generator.random() < 0.7 else 1)
    values = np.where(signs != 0, values * (1 + error * signs), values)
    if name == "delta":
        return points._replace(delta=np.abs(np.nan_to_num(values)))
    return points._replace(**{name: getattr(points, name).with_data(values)})


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(["C", "F", "sparse", "stack"]), st.booleans())
def test_it_accepts_nothing_that_the_proof_refuses(seed, kind, trace):
    generator = np.random.default_rng(seed)
    job = random_job(generator, kind if kind != "stack" or not trace else "C", trace)
    sound = job.outcome().points
    is_stop = sound.delta == 0 if trace else np.ones(len(sound.delta), bool)
    for error in ERRORS if len(sound.delta) else ():
        with HOST.scope():
            points = spoiled(generator, sound, error)
            found = acceptance.audit_points(job.problem, points, is_stop if trace else None, 2)
            # A point after a member's first failure is not refined, so it says nothing here.
            proved = prove_optimal(
                job.problem, points, along_path=trace, is_stop=is_stop, is_strict=is_stop, threads=1
            )
        accepted = found.passes
        assert proved.passes[accepted].all()
        np.testing.assert_allclose(found.objectives[accepted], proved.objectives[accepted])
        assert (found.errors[accepted] <= 1e-9).all()


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, csr_array])
def test_ordinary_answers_need_no_proof(monkeypatch, form):
    monkeypatch.setattr(acceptance, "prove_optimal", None)
    A, B = gaussian(20, 50, batch=4)
    weights = np.random.default_rng(0).uniform(0.5, 2, (50, 4))
    fit = ha.solve(form(A), B, [1.0, 0.1, 0.0], weights=weights, nonnegative=np.arange(50) < 5)
    np.testing.assert_allclose(fit.objective, (weights * abs(fit.x)).sum(axis=1))
    assert ha.solve_path(form(A), B[:, 0]).status == ha.Status.OPTIMAL
    assert not ha.solve(A.reshape(2, 10, 50), B[:10], 0.0).status.any()
    assert not ha.clime(np.corrcoef(A), [0.3, 0.1], adaptive=True).status.any()


def test_a_long_audit_in_parts_finds_what_it_does_whole(monkeypatch):
    job = job_of(*gaussian(30, 60), trace=True)
    points = job.outcome().points
    points.x.data[points.x.indptr[32]] *= 1.001  # the first of a part
    monkeypatch.setattr(acceptance, "RULES", (*acceptance.RULES[:-1], 1.0))
    passes = acceptance.audit_points(job.problem, points, points.delta == 0, 1).passes
    assert np.flatnonzero(~passes).tolist() == [32, 33]
