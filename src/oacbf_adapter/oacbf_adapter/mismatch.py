"""Learns from states and inputs how a robot differs from its model.

For each delay that it might have, an extended Kalman filter estimates a gain on each input and a
slowly varying push on each state but the position, such as wind or a slope. The delay whose filter
has lately predicted best is taken.
"""

import math

import casadi as ca
import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot, runge_kutta
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.interpreted.calls import Calls

LONGEST_DELAY = 0.6  # s
GAINS = (0.15, 3.0)
_SHARED = 0.3  # deviation of what all gains have in common, as a load makes them
_PRIOR = (0.2, 0.1)  # deviations of a gain, and of a push in its state's units a second
_DRIFT = (0.02, 0.05)  # the same that each gathers in a second
_NOISE = 0.02  # the least deviation of a measured rate
_MEMORY = 3.0  # s over which errors are compared
_GUSTS = 0.06  # m of margin for each m/s^2 of push, which is only ever known late
_WORTH_SAYING = 0.1  # of a gain's shortfall, and of a push


class Mismatch:
    """Stands between the robot and a controller that then sees a robot which fits its model."""

    def __init__(self, controller: Controller) -> None:
        self._controller, robot = controller, controller.robot
        self._calls: Calls | None = None
        self._inputs, self._size = len(robot.inputs), robot.dimensions
        count = round(LONGEST_DELAY / robot.period) + 1
        self._counts = [self._inputs, len(robot.states) - self._size]
        self._sent = np.zeros((count, self._inputs))  # less the trim, the newest first
        self._means = np.tile(np.repeat([1.0, 0.0], self._counts), (count, 1))
        prior = np.diag(np.repeat(_PRIOR, self._counts) ** 2)
        prior[: self._inputs, : self._inputs] += _SHARED**2
        self._covariances = np.tile(prior, (count, 1, 1))
        self._errors, self._noise = np.zeros(count), np.zeros(self._counts[1])
        self._last: np.ndarray | None = None
        self.delay = 0
        """In periods."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_calls": None}

    @property
    def gains(self) -> np.ndarray:
        """The share of each input, from its trim, that the robot delivers, (m,)."""
        return self._means[self.delay, : self._inputs]

    @property
    def _deviations(self) -> np.ndarray:
        return np.sqrt(self._covariances[self.delay].diagonal()[: self._inputs])

    @property
    def push(self) -> np.ndarray:
        """What is added to the rate of each state, (n,)."""
        return np.append(np.zeros(self._size), self._means[self.delay, self._inputs :])

    def observe(self, x: np.ndarray, obstacles: Obstacles) -> tuple[np.ndarray, Obstacles]:
        """Learns from a state. Returns it and the obstacles as the next input will find them."""
        robot, parameters = self._controller.robot, self._controller.memory["parameters"]
        if self._last is not None and not np.array_equal(x, self._last):  # held wheels say nothing
            self._learn(self._last, x)
        self._last, rest = x.copy(), robot.rest_input
        share = np.minimum(self.gains, 1)
        cautious = self.gains - np.minimum(2 * self._deviations, abs(1 - self.gains) / 2)
        parameters["reserve"] = 1 - (1 - robot.reserve) * np.clip((cautious / share).min(), 0.5, 1)
        parameters["control_min"][: self._inputs] = rest + share * (robot.input_min - rest)
        parameters["control_max"][: self._inputs] = rest + share * (robot.input_max - rest)
        parameters["push"] = self.push
        parameters["margin"] = robot.margin + _GUSTS * min(math.hypot(*self.push), 3)
        for sent in self._sent[: self.delay][::-1]:
            x = self._controller.advance(x, rest + self.gains * sent)
        return x, obstacles.after(self.delay * robot.period) if self.delay else obstacles

    def to_send(self, u: np.ndarray, guarded: bool) -> np.ndarray:
        """The input with which the robot delivers u. The guard's is never scaled down."""
        robot = self._controller.robot
        rest = robot.rest_input
        gains = np.minimum(self.gains, 1) if guarded else self.gains
        sent = np.clip(rest + (u - rest) / gains, robot.input_min, robot.input_max)
        self._sent = np.vstack([sent - rest, self._sent[:-1]])
        return sent

    def findings(self) -> list[str]:
        """What differs enough to say, each with the setting to change."""
        robot, said = self._controller.robot, []
        for name, gain, deviation in zip(robot.inputs, self.gains, self._deviations, strict=True):
            if gain + deviation < 1 - _WORTH_SAYING and deviation < _WORTH_SAYING:
                said.append(
                    f"{name} has {round(20 * gain) * 5} % of its effect; lower limits.{name}"
                )
        if self.delay:
            said.append(f"inputs act after a delay of {self.delay * robot.period:.2f} s")
        doubts = np.sqrt(self._covariances[self.delay].diagonal()[self._inputs :])
        certain = abs(self.push) - 2 * np.append(np.zeros(self._size), doubts)
        if certain[index := int(certain.argmax())] > _WORTH_SAYING:
            said.append(
                f"something pushes {robot.states[index]} by {self.push[index]:+.1f} a second"
            )
        return said

    def _learn(self, before: np.ndarray, after: np.ndarray) -> None:
        robot, count = self._controller.robot, len(self._sent)
        self._calls = self._calls or Calls({"response": _response(robot)})
        rates, slopes = self._calls("response", before, self._sent, self._means)
        change = after - before
        if robot.attitude:
            index = robot.states.index(robot.attitude)
            change[index] = math.remainder(change[index], math.tau)
        errors = change[self._size :] / robot.period - rates
        slopes = slopes.reshape(count, *errors.shape[1:], -1)

        self._covariances += np.diag(np.repeat(_DRIFT, self._counts) ** 2 * robot.period)
        cross = self._covariances @ slopes.transpose(0, 2, 1)
        inverse = np.linalg.inv(slopes @ cross + np.diag(_NOISE**2 + self._noise))
        surprise = np.einsum("di,dij,dj->d", errors, inverse, errors)
        # A jump of the state, or a knock, is no evidence of anything that lasts.
        weights = cross @ inverse * np.minimum(1, np.sqrt(100 / (surprise + 1e-12)))[:, None, None]
        self._means += np.einsum("dpi,di->dp", weights, errors)
        self._means[:, : self._inputs] = self._means[:, : self._inputs].clip(*GAINS)
        shrunk = self._covariances - weights @ cross.transpose(0, 2, 1)
        self._covariances = (shrunk + shrunk.transpose(0, 2, 1)) / 2

        fading = robot.period / _MEMORY
        self._errors += fading * (np.log1p(surprise) - self._errors)
        if self._errors.min() < 0.8 * self._errors[self.delay] - fading:
            self.delay = int(self._errors.argmin())
        usual = np.minimum(errors[self.delay] ** 2, 9 * (_NOISE**2 + self._noise))
        self._noise += fading * (usual - self._noise)


def _response(robot: Robot) -> ca.Function:
    """(x, input less trim, gains and pushes) -> the states' mean rates, and their slopes."""
    size, count = robot.dimensions, len(robot.inputs)
    x, sent = ca.SX.sym("x", len(robot.states)), ca.SX.sym("sent", count)
    unknown = ca.SX.sym("unknown", count + x.numel() - size)
    u, push = unknown[:count] * sent + robot.rest_input, ca.vertcat(ca.SX(size, 1), unknown[count:])
    later, steps = x, math.ceil(min(robot.substeps, 4) * robot.period / 0.05)
    for _ in range(steps):
        later = runge_kutta(lambda at: robot.flow(at, u, True) + push, later, robot.period / steps)
    rates = (later - x)[size:] / robot.period
    return ca.Function(
        "response",
        [x, sent, unknown],
        [ca.densify(rates), ca.densify(ca.jacobian(rates, unknown).T)],
    )
