import numpy as np
import pytest

from oacbf_bridge.odometry import Twist
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.driver import Driver
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.scene import Scene


def make(system="unicycle", start=None, map=None, **options):
    robot = load_robot(system)
    goal, discs = np.full((1, len(robot.position)), 1.0), Obstacles.checked([(2, 0, 0.5)])
    scene = Scene("test", system, start or {}, goal, discs, map=map)
    return Driver(scene, robot, DriverOptions(**options))


def speeds(driver, twist, steps):
    result = []
    for _ in range(steps):
        if twist:
            driver.command(twist)
        driver.advance()
        result.append(driver.sense()[0].linear[0])
    return np.array(result)


def test_a_command_arrives_late_and_is_followed_within_the_limits():
    expected = [0, 0, 0.025, 0.05, 0.06, 0.06]
    np.testing.assert_allclose(speeds(make(delay=0.1), Twist(0.06), 6), expected, atol=1e-12)


def test_lagging_actuators_follow_an_exponential():
    expected = 0.05 * (1 - np.exp(-np.arange(1, 11) * 0.05 / 0.2))
    np.testing.assert_allclose(speeds(make(lag=0.2), Twist(0.05), 10), expected)


@pytest.mark.parametrize("system", ["unicycle", "bicycle"])
def test_it_stops_half_a_second_after_the_last_command(system):
    result = speeds(make(system, {"v": 0.2}), None, 20)
    assert result[8] == pytest.approx(0.2)
    assert result[-1] == pytest.approx(0, abs=1e-12)


def test_noise_and_losses_are_as_stated():
    driver, positions, ranges = make(noise=0.02, loss=0.1, rays=4), [], []
    for _ in range(2000):
        odometry, scan = driver.sense()
        positions += [odometry.position[0]] if odometry else []
        ranges += [scan.ranges[2]] if scan else []
        driver.advance()
    assert (len(positions), len(ranges)) == pytest.approx((1800, 900), rel=0.03)
    assert (np.std(positions), np.std(ranges)) == pytest.approx((0.02, 0.02), rel=0.1)
    assert np.mean(ranges) == pytest.approx(1.5, abs=0.003)


def test_sensors_may_be_late_and_keep_their_stamps():
    driver = make(sensor_delay=0.1)
    for _ in range(2):
        assert driver.sense() == (None, None)
        driver.advance()
    assert [message.stamp for message in driver.sense()] == [0, 0]


def test_the_laser_sees_a_map_and_touching_it_is_a_collision(tmp_path):
    grey = np.full((100, 100), 254, np.uint8)
    grey[:, :30] = 0
    (tmp_path / "m.pgm").write_bytes(b"P5 100 100 255\n" + grey.tobytes())
    (tmp_path / "m.yaml").write_text(
        "{image: m.pgm, resolution: 0.05, origin: [-2.5, -2.5, 0], negate: 0, "
        "occupied_thresh: 0.65, free_thresh: 0.2}"
    )
    driver = make(map=tmp_path / "m.yaml", rays=4, laser_pose=(0.1, 0.0, 0.0))
    np.testing.assert_allclose(driver.sense()[1].ranges[[0, 2]], [1.1, 1.4], atol=1e-6)
    speeds(driver, Twist(-0.5), 40)
    assert driver.clearance == pytest.approx(driver.state[0] + 1 - 0.3)
    assert driver.clearance < 0
