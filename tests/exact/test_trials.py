from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import houdini_accel as ha
from houdini_accel._model import tolerances

from ..engines.rounds import Rounds
from ..instances import integers
from ..oracles import lp_value
from .simplex import optimum
from .trials import DECLINED, FAMILIES, RIGHT, ROUNDED, WRONG, answers, draw, judge, verdict

# Units that are 16 orders apart can make a row look like the rounding of the others.
pytestmark = pytest.mark.filterwarnings("ignore:.*(NUMERICAL_FAILURE|mere rounding):RuntimeWarning")


@pytest.mark.parametrize("engine", ["fused", "array"])
@settings(max_examples=150)
@given(seed=st.integers(0, 10**9))
def test_no_answer_is_wrong_in_any_units(engine, seed):
    may_decline = FAMILIES[seed % len(FAMILIES)] == "nearly singular"
    verdicts = judge(seed, 3, engine=engine)
    assert WRONG not in verdicts
    assert may_decline or DECLINED not in verdicts


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_optimum_is_that_of_highs(seed):
    (A, b), weights = integers(5, 3 + seed, seed), 0.5 * np.arange(3 + seed)
    nonnegative = np.arange(3 + seed) % 3 == 0
    found = optimum(A.tolist(), [*(b - 0.25)], [*b[1:] * 0 + 9, np.inf], [*weights], nonnegative)
    expected = lp_value(A, b - 0.25, np.r_[[9] * 4, np.inf], weights, nonnegative)
    assert found is None if expected is None else found == pytest.approx(Fraction(expected))


def test_the_verdict_sees_a_wrong_answer():
    trial = next(
        trial
        for (trial,) in map(draw, range(0, 6000, len(FAMILIES)))
        if trial.call == "solve" and trial.A.shape == (3, 5) and not trial.nonnegative.any()
    )
    trial = trial._replace(delta=0.0)
    ((status, x),) = answers([trial])
    assert verdict(trial, status, x) == RIGHT
    assert verdict(trial, status, x * (1 + 1e-7)) == WRONG
    assert verdict(trial, ha.Status.INFEASIBLE, x) == WRONG
    assert verdict(trial, status, np.linalg.pinv(trial.A) @ trial.lower) == WRONG


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_the_family_of_signs_sets_off_the_perturbation(engine):
    seeds = range(FAMILIES.index("signs"), 40, len(FAMILIES))
    batches = [draw(seed, 3) for seed in seeds]
    usual = [answers(trials, engine=engine) for trials in batches]
    for trials, found in zip(batches, usual, strict=True):
        assert {verdict(trial, *one) for trial, one in zip(trials, found, strict=True)} <= {
            RIGHT,
            ROUNDED,
        }
    stalls = []
    for trial, *_ in batches:
        form = {"weights": trial.weights, "row_weights": trial.row_weights}
        rounds = Rounds(trial.A, trial.lower, engine, **form)
        stalls += [rounds.advance(1).stalls[0] for _ in range(30)]
    assert max(stalls) > tolerances.PATIENCE
