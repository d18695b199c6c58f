import math
from contextlib import suppress

import numpy as np
import pytest

from oacbf_bridge.bridge import STOP, Bridge
from oacbf_bridge.odometry import Odometry, Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.sources.laser import Mount, Scan
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import DT
from oacbf_controller.robots.loading import load_robot

NO_INPUT = np.zeros(2)


def make(system="unicycle", **options):
    return Bridge(load_robot(system), BridgeOptions(**options))


def odometry(time, x=0.0, y=0.0, yaw=0.0, v=0.0, omega=0.0):
    turn = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    return Odometry(time, (x, y, 0.0), turn, (v, 0.0, 0.0), omega)


def scan(time, ranges=(2.0,), **more):
    return Scan(time, np.array(ranges), 0.0, 0.01, 0.1, 8.0, **more)


def see(bridge, reading, now):
    bridge.on_reading("scan", reading.stamp, reading, now)


def period(bridge, now, u=NO_INPUT, without="", v=0.5, status="ok"):
    """One period of a robot that drives along x. Returns the tick and the command sent."""
    if without != "odom":
        bridge.on_odometry(odometry(now, x=v * now, v=v), now)
    if without != "scan":
        see(bridge, scan(now), now)
    if without != "cmd_vel_in":
        bridge.on_desired(Twist(v), now, now)
    tick = bridge.tick(now)
    answered = without != "command" and tick.state is not None
    return tick, (answered and bridge.on_command(u, status, now, now)) or tick.twist


def test_odometry_becomes_the_state():
    bridge = make()
    bridge.on_odometry(odometry(3.0, 1.0, 2.0, 0.7, 0.4), 3.0)
    np.testing.assert_allclose(bridge.tick(3.0).state, [1.0, 2.0, 0.7, 0.4])


def test_the_state_is_where_the_commands_in_flight_will_leave_the_robot():
    bridge, u = make(command_delay=0.2), np.array([0.5, 0.4])
    true, in_flight, predicted, passed = np.zeros(4), [NO_INPUT] * 4, [], []
    for step in range(30):
        now, omega = step * DT, u[1] * (step > 4)
        bridge.on_odometry(odometry(now, *true, omega), now)
        see(bridge, scan(now), now)
        predicted.append(bridge.tick(now).state)
        passed.append(true)
        bridge.on_command(u, "ok", now, now)
        in_flight.append(u)
        true = bridge.drive.step(true, in_flight.pop(0))
    np.testing.assert_allclose(predicted[:-4], passed[4:], atol=1e-3)


def test_lagging_odometry_does_not_weaken_braking():
    bridge = make()
    sent = [period(bridge, step * DT, np.array([-0.5, 0.0]), v=1.0)[1].x for step in range(4)]
    np.testing.assert_allclose(np.diff(sent), -0.5 * DT)


def test_the_command_does_not_run_away_from_a_robot_that_is_held():
    bridge = make()
    sent = [period(bridge, step * DT, np.array([0.5, 0.0]), v=0.0)[1].x for step in range(60)]
    assert 0.1 < max(sent) <= 0.2


@pytest.mark.parametrize("source", ["odom", "scan", "cmd_vel_in", "command"])
def test_a_silent_source_is_named_and_stops_the_robot_until_it_is_back(source):
    bridge = make(mode="filter")
    for step in range(5):
        assert period(bridge, step * DT)[1].x == pytest.approx(0.5)
    for step in range(5, 16):
        tick, sent = period(bridge, step * DT, without=source)
    assert source in tick.faults[source]
    assert sent == STOP
    tick, sent = period(bridge, 16 * DT, np.array([0.5, 0.0]))
    assert sent.x > 0
    assert not bridge.faults(16 * DT)


@pytest.mark.parametrize("fresh_stamps", [False, True])
def test_odometry_that_repeats_itself_is_stale(fresh_stamps):
    bridge = make()
    for step in range(20, 33):
        now = step * DT
        with suppress(InputError):
            bridge.on_odometry(odometry(now if fresh_stamps else 1.0, x=1.0, v=0.5), now)
    assert "odom" in bridge.tick(now).faults


def test_at_time_zero_no_message_is_not_fresh():
    tick = make(mode="filter").tick(0.0)
    assert set(tick.faults) == {"odom", "scan", "cmd_vel_in", "command"}
    assert tick.state is None
    assert tick.twist == STOP


def test_after_a_stop_it_sends_zeros_for_a_while_and_then_nothing():
    bridge = make(stop_pub_timeout=1.0)
    sent = [period(bridge, step * DT, v=0.0, status="braking")[1] for step in range(40)]
    assert sent[:20] == [STOP] * 20
    assert sent[22:] == [None] * 18
    pushed = period(bridge, 40 * DT, np.array([-0.5, 0.0]), v=0.3, status="braking")[1]
    assert pushed is None


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_message_with_nan_or_inf_is_refused_and_changes_nothing(bad):
    bridge = make(mode="filter")
    period(bridge, 0.0)
    for send in (
        lambda: bridge.on_odometry(odometry(DT, x=bad), DT),
        lambda: bridge.on_desired(Twist(yaw_rate=bad), DT, DT),
        lambda: bridge.on_command(np.array([bad, 0.0]), "ok", DT, DT),
    ):
        with pytest.raises(InputError, match=r"NaN|finite"):
            send()
    assert bridge.desired == Twist(0.5)
    np.testing.assert_allclose(bridge.tick(DT).state, [0.5 * DT, 0, 0, 0.5])


def test_a_stamp_from_another_clock_is_refused():
    with pytest.raises(InputError, match="use_sim_time"):
        make().on_odometry(odometry(1.7e9), 5.0)


def test_a_heading_that_crosses_pi_gives_no_jump_in_the_command_or_the_obstacles():
    bridge, u = make(), np.array([0.0, 0.5])
    for step in range(20):
        now, yaw = step * DT, 2.9 + 0.5 * step * DT
        bridge.on_odometry(odometry(now, yaw=math.remainder(yaw, math.tau), omega=0.5), now)
        if step:
            see(bridge, scan(now - DT / 2), now)
            bridge.tick(now)
            assert bridge.on_command(u, "ok", now, now).yaw_rate == pytest.approx(0.5)
            assert (bridge.obstacles(now).rows[:, 0] < -1.9).all()


def test_each_ray_is_placed_from_the_pose_at_its_own_time():
    bridge = make()
    for step in range(5):
        bridge.on_odometry(odometry(step * DT, yaw=2 * step * DT, omega=2.0), step * DT)
    see(bridge, scan(0.0, (2.0, 2.0), time_increment=0.2), 0.2)
    discs = bridge.obstacles(0.2).rows
    np.testing.assert_allclose(sorted(np.arctan2(discs[:, 1], discs[:, 0])), [0, 0.41], atol=1e-9)


def test_obstacles_are_carried_across_a_jump_in_odometry():
    bridge = make()
    period(bridge, 0.0, v=0.0)
    bridge.on_odometry(odometry(DT, x=5.0, yaw=math.pi / 2), DT)
    np.testing.assert_allclose(bridge.obstacles(DT).centers, [[5, 2]], atol=1e-9)


def test_a_cars_odometry_may_be_that_of_its_rear_axle():
    bridge = make("bicycle", center_offset=0.2)
    bridge.on_odometry(odometry(0.0, yaw=math.pi / 2, v=1.0), 0.0)
    see(bridge, scan(0.0, mount=Mount(x=0.1)), 0.0)
    np.testing.assert_allclose(bridge.tick(0.0).state[:2], [0, 0.2], atol=1e-12)
    np.testing.assert_allclose(bridge.obstacles(0.0).rows[0, :2], [0, 2.1], atol=1e-12)


def test_a_cars_slip_angle_becomes_the_angle_of_its_front_wheel():
    bridge = make("bicycle")
    sent = period(bridge, 0.0, np.array([0.0, 0.1]), v=1.0)[1]
    assert sent.x == pytest.approx(1.0)
    assert bridge.drive.steering_angle(sent) == pytest.approx(math.atan(2 * 0.1))


def test_a_car_stops_although_its_model_cannot():
    assert period(make("bicycle"), 0.0, v=0.2, status="braking")[1] == STOP


def test_a_multirotor_works_in_the_world_frame_and_is_never_left_without_a_command():
    bridge = make("quad3d")
    bridge.on_odometry(odometry(0.0, yaw=math.pi / 2, v=1.0), 0.0)
    see(bridge, scan(0.0), 0.0)
    bridge.tick(0.0)
    sent = bridge.on_command(np.full(4, 1.5), "ok", 0.0, 0.0)
    np.testing.assert_allclose(sent, [0, 1, 2 * DT, 0], atol=1e-9)
    assert [bridge.tick(now).twist for now in (1.0, 60.0)] == [STOP, STOP]


def test_a_robot_that_takes_no_velocities_is_refused():
    with pytest.raises(InputError, match="vtol takes no velocity commands"):
        make("vtol")
