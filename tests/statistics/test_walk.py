import pytest

from houdini_accel._statistics.walk import FOR_THE_BEST, Step, walk

SIZES = [0, 8, 12, 14, 16, 18, 20]


def steps_of(gains, cheap_size=-1):
    return (
        Step(alpha=1 / (1 + size), gain=gain, size=size, is_cheap=size <= cheap_size)
        for gain, size in zip(gains, SIZES, strict=True)
    )


@pytest.mark.parametrize(
    ("gains", "least_size", "passed"),
    [
        ([0, 5, 9, 9.1, 9.1, 9.1, 20], 1, 5),  # 2% more is not worth a quarter more
        ([0, 5, 9, 9.0, 10, 10, 10], 1, 7),  # a dip is crossed
        ([0, -1, -1, -1, 5, 5, 5], 13, 7),  # small models say nothing
        ([0, -1, -1, -1, 5, 5, 5], 1, 2),
    ],
)
def test_a_walk_ends_once_the_model_has_grown_for_too_little(gains, least_size, passed):
    steps = steps_of(gains)
    assert len(walk(steps, least_size)) == passed == 7 - len([*steps])


@pytest.mark.parametrize(("cheap_size", "passed"), [(0, 3), (12, 4), (14, 7)])
def test_a_walk_never_ends_at_a_cheap_step(cheap_size, passed):
    assert len(walk(steps_of([0, 5, 4, 4, 9, 9, 9], cheap_size), 1)) == passed


def test_a_walk_for_the_best_ends_once_the_model_has_doubled_for_nothing():
    assert len(walk(steps_of([0, 9, 8, 8, 8, 9, 20]), 1, FOR_THE_BEST)) == 5
    assert len(walk(steps_of([0, 9, 8, 9.01, 8, 8, 8]), 1, FOR_THE_BEST)) == 7
