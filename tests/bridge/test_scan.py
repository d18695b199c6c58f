import numpy as np
import pytest

from oacbf_bridge.options import SourceOptions
from oacbf_bridge.sources.laser import Laser, Mount, Range, Ranger, Scan
from oacbf_bridge.space.sweep import lay_out
from oacbf_controller.errors import InputError


def scan(ranges, first=0.0, step=np.pi / 2):
    return Scan(0.0, np.array(ranges, float), first, step, 0.1, 10.0)


def place(message, position=0j, heading=0.0, mount=None, **more):
    seen = Laser(SourceOptions(**more)).observe(message._replace(mount=mount or Mount()))
    return lay_out(seen, message.stamp, position, heading)


def depth(sweep, points):
    return sweep.depth(points, 0 * points.real)[0]


def returns(*arguments, **more):
    return np.sort_complex(place(*arguments, **more).returns)


def test_of_the_special_ranges_only_minus_inf_is_an_obstacle():
    message = scan([0.0, np.nan, np.inf, 0.05, 11.0, -1.0, -np.inf], step=np.pi / 6)
    np.testing.assert_allclose(returns(message), [-0.1], atol=1e-12)


def test_zero_is_no_return_even_if_range_min_is_zero():
    assert len(returns(scan([0.0, 0.0])._replace(range_min=0.0))) == 0


def test_only_a_measured_ray_proves_space_empty():
    sweep = place(scan([np.inf, np.inf, 0, 0, np.nan, 3, 3], step=0.1))
    found = depth(sweep, 2 * np.exp(1j * np.array([0.05, 0.25, 0.45, 0.55, 1.0])))
    np.testing.assert_allclose(found, [8, np.nan, np.nan, 1, np.nan])


def test_a_negative_increment_runs_clockwise():
    np.testing.assert_allclose(returns(scan([1, 2], step=-np.pi / 2)), [-2j, 1], atol=1e-12)
    sweep = place(scan([3, 3, 3], step=-0.1))
    np.testing.assert_allclose(depth(sweep, np.exp([-0.15j, 0.15j])), [2, np.nan])


@pytest.mark.parametrize(
    ("mount", "expected"),
    [
        (Mount(0.2, 0.1), [2.9 + 5.2j, 4.9 + 6.2j]),
        (Mount(-0.2, 0.0, np.pi), [5 + 3.8j, 7 + 4.8j]),
        (Mount(upside_down=True), [5 + 6j, 7 + 5j]),
    ],
)
def test_the_laser_may_sit_off_centre_backwards_or_upside_down(mount, expected):
    np.testing.assert_allclose(returns(scan([1, 2]), 5 + 5j, np.pi / 2, mount), expected)


def test_returns_outside_the_window_are_left_out():
    np.testing.assert_allclose(
        returns(scan([1, 0.2, 6, -np.inf]), obstacle_min_range=0.3, obstacle_max_range=5.0), [1]
    )


@pytest.mark.parametrize(
    "change",
    [
        {"angle_min": np.nan},
        {"angle_increment": 0.0},
        {"range_max": np.nan},
        {"angle_max": 10 * np.pi},
        {"angle_increment": 10.0},
        {"ranges": np.empty(0)},
        {"ranges": np.ones(100_001)},
    ],
)
def test_a_scan_that_cannot_be_placed_is_refused(change):
    with pytest.raises(InputError):
        scan([1, 2])._replace(**change).check()


def test_the_options_say_what_zero_and_inf_mean():
    def free(**options):
        return Laser(SourceOptions(**options)).observe(scan([0, np.inf])).free.tolist()

    assert free() == [0, 10]
    assert free(zero_is_no_return=True, inf_is_valid=False) == [10, 0]


@pytest.mark.parametrize(
    ("distance", "near", "far", "free", "echo"),
    [
        (1, 0.1, 4, 1, True),
        (4, 0.1, 4, 4, False),
        (np.nan, 0.1, 4, 0, False),
        (-np.inf, 0.3, 0.3, 0.3, True),
    ],
)
def test_a_rangers_echo_spans_its_cone(distance, near, far, free, echo):
    seen = Ranger(SourceOptions()).observe(Range(distance, 0.5, near, far, Mount(yaw=1.0)))
    np.testing.assert_allclose(seen.free, free, atol=1e-5)
    bearings = np.angle(seen.points @ [1, 1j])
    assert (
        ([bearings.min(), bearings.max()] == pytest.approx([0.75, 1.25]))
        if echo
        else not len(bearings)
    )
