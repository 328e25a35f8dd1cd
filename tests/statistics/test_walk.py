import pytest

from houdini_accel._statistics.walk import Step, walk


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
    steps = iter(map(Step, range(7), gains, [0, 8, 12, 14, 16, 18, 20]))
    assert len(walk(steps, least_size)) == passed == 7 - len([*steps])
