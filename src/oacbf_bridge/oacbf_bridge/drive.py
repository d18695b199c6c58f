"""Between a robot's model, which takes inputs, and its driver, which takes velocities."""

import cmath
import math
from functools import partial

import casadi as ca
import numpy as np

from oacbf_bridge.odometry import Motion, Twist
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import Robot, clip
from oacbf_controller.solver.interpreted.calls import Calls

SLIP = 0.25  # s of full acceleration by which the model's velocity may leave the measured one
AGREEMENT = 0.03  # m/s, and share of the speed, within which the two count as the same


class Drive:
    """Converts for any robot whose file says how it is driven.

    The pose always comes from odometry. The velocity is the one last commanded, held close to the
    measured one: adding each period's acceleration to a lagging measurement would brake with a
    fraction of the force that the barrier counts on. But a robot that runs faster than it was told
    is given as it is. States that odometry does not give, such as a multirotor's tilt, follow the
    model.
    """

    def __init__(self, robot: Robot) -> None:
        if robot.drive is None:
            raise InputError(
                f"system: {robot.name} takes no velocity commands, so it cannot be bridged; "
                "use a robot whose `drive` is differential, omni, ackermann or holonomic"
            )
        self.robot = robot
        self.holonomic = robot.drive == "holonomic"
        self._axes = len(robot.position)
        self._heading = robot.states.index(robot.heading) if robot.heading else None
        self._speeds, self.sideways = robot._speeds, robot.drive in ("holonomic", "omni")
        self.min_speed = max(robot.limits.get("v", (0.0, 0.0))[0], 0.0)

        x, u = ca.SX.sym("x", len(robot.states)), ca.SX.sym("u", len(robot.inputs))
        velocity = ca.SX.sym("velocity", len(self.velocity(Twist())))
        law = robot.track(robot.named_state(x), ca.vertsplit(velocity))
        if law is None:
            raise InputError(f"system: {robot.name} sets `drive`, so it needs the method `track`")
        laws = {
            "step": ca.Function("step", [x, u], [ca.densify(robot.predict(x, u, robot.period))]),
            "track": ca.Function(
                "track",
                [x, velocity],
                [ca.densify(clip(ca.vertcat(*law), robot.input_min, robot.input_max))],
            ),
        }
        self.step, self.track = (partial(Calls(laws).one, name) for name in laws)
        """(state, input) -> the state a period later; (state, velocity) -> a driver's input."""
        self.acceleration = self._hardest_acceleration()

    def state(self, motion: Motion, model: np.ndarray | None) -> np.ndarray:
        """The state for a measured motion and, while commands flow, the model's own state."""
        x = np.zeros(len(self.robot.states)) if model is None else model.copy()
        x[: self._axes] = (motion.position.real, motion.position.imag, motion.height)[: self._axes]
        if self._heading is not None:
            x[self._heading] = math.remainder(motion.heading, math.tau)
        slip = 0.0 if model is None else SLIP * self.acceleration
        for index, measured in zip(self._speeds, motion.twist, strict=False):
            x[index] = min(max(x[index], measured - slip), measured + slip)
            least = abs(measured) - AGREEMENT * (1 + abs(measured))
            if not self.holonomic and least > max(x[index] * np.sign(measured), 0):
                x[index] = math.copysign(least, measured)
            low, high = self.robot.limits.get(self.robot.states[index], (-math.inf, math.inf))
            if model is None and low - AGREEMENT < x[index] < high + AGREEMENT:
                x[index] = min(max(x[index], low), high)
            if self.min_speed:
                x[index] = max(x[index], self.min_speed)
        return x

    def twist(self, before: np.ndarray, after: np.ndarray) -> Twist:
        """The velocity at the end of a period in which the state went from `before` to `after`."""
        velocity = np.zeros(3)
        velocity[: self._axes] = (after - before)[: self._axes] / self.robot.period
        yaw_rate = 0.0
        if not self.holonomic and self._heading is not None:
            turn = math.remainder(after[self._heading] - before[self._heading], math.tau)
            local = complex(*velocity[:2]) * cmath.exp(-1j * (before[self._heading] + turn / 2))
            velocity[:2] = local.real, local.imag if self.robot.drive == "ackermann" else 0.0
            yaw_rate = turn / self.robot.period
        velocity[: len(self._speeds)] = after[self._speeds]
        x, y, z = velocity.tolist()
        return Twist(x, y, z, yaw_rate)

    def keep_braking(self, twist: Twist, before: np.ndarray, last: Twist) -> Twist:
        """The twist, but as far ahead of a robot that is slow to brake as the last one was."""
        values = list(twist)
        for i, speed in enumerate(() if self.holonomic else before[self._speeds].tolist()):
            lead = min(abs(speed) - last[i] * np.sign(speed), SLIP * self.acceleration)
            if lead > 0 and 0 < twist[i] * speed < speed**2:
                values[i] = math.copysign(max(abs(twist[i]) - lead, 0), speed)
        return Twist(*values)

    def hold(self, x: np.ndarray, speed: float) -> None:
        """Keeps the state's velocity within this speed."""
        x[self._speeds] *= min(speed / max(math.hypot(*x[self._speeds]), 1e-9), 1)

    def velocity(self, twist: Twist) -> np.ndarray:
        """A twist as the controller's desired velocity."""
        speeds = twist[: self._axes if self.sideways else 1]
        return np.array(speeds if self.holonomic else (*speeds, twist.yaw_rate))

    def steering_angle(self, twist: Twist) -> float:
        """The angle of a car's virtual centre front wheel, positive to the left."""
        if not twist.x or not self.robot.wheelbase:
            return 0.0
        return math.atan(self.robot.wheelbase * twist.yaw_rate / twist.x)

    def _hardest_acceleration(self) -> float:
        """The most that the speed changes in a second, found by starting and then stopping."""
        x, speeds = np.zeros(len(self.robot.states)), [0.0]
        for speed in [100.0] * 20 + [0.0] * 20:
            before, x = x, self.step(x, self.track(x, self.velocity(Twist(speed))))
            speeds.append(self.twist(before, x).x)
        return float(np.abs(np.diff(speeds)).max()) / self.robot.period
