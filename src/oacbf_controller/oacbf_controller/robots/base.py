"""The base class of a robot. Derivatives, integrators and C code are derived from it."""

import math
from collections import namedtuple
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from oacbf_controller.barriers.distance import distance_barrier
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.geometry.footprint import Corners, distances
from oacbf_controller.geometry.obstacles import Obstacle, Obstacles
from oacbf_controller.robots import groups

DT = 0.05
"""The usual control period, and the time that the MPC's gains are fractions of, s."""

Expressions = Sequence[Any]


class Target(NamedTuple):
    """The point that the robot heads for, and the speed that it may go there at."""

    x: Any
    y: Any
    z: Any
    speed: Any


class Backup(NamedTuple):
    """A feedback law that keeps the robot in a bounded region for ever.

    From the state at which it was made, the law keeps the robot within `reach` metres of where it
    is, and turns it by at most `turn` radians. `reach` is infinite where no such bound is known,
    and tends to zero as a robot comes to rest.
    """

    input: Expressions
    reach: Any = math.inf
    turn: Any = 0.0
    center: Expressions | None = None
    """For a robot that cannot stop: it stays on the circle of radius `reach` about this point."""


def clip(value: Any, low: Any, high: Any) -> Any:
    """`value` kept within [low, high], for CasADi expressions."""
    return ca.fmin(ca.fmax(value, low), high)


def bearing_error(x: Any, heading: Any, target: Target) -> Any:
    """The angle from `heading` to the target, the short way round."""
    dx, dy = target.x - x[0], target.y - x[1]
    cos, sin = ca.cos(heading), ca.sin(heading)
    return ca.atan2(cos * dy - sin * dx, cos * dx + sin * dy)


def near_rest(reach: Any, radius: Any) -> Any:
    """A bound on a backup's reach that holds only where it is small: infinite beyond `radius`."""
    return ca.if_else(reach <= radius, reach, math.inf)


def runge_kutta(rate: Callable[[ca.SX], ca.SX], x: ca.SX, seconds: Any) -> ca.SX:
    """One classical fourth-order step of x' = rate(x)."""
    k1 = rate(x)
    k2 = rate(x + seconds / 2 * k1)
    k3 = rate(x + seconds / 2 * k2)
    k4 = rate(x + seconds * k3)
    return x + seconds / 6 * (k1 + 2 * (k2 + k3) + k4)


class Robot:
    """Subclass this, set the attributes that have no default, and write `dynamics`.

    Methods get the state `x` and the input `u` as named tuples of CasADi expressions, and
    return lists of expressions. None of them may depend on where the origin is.
    """

    name: str
    states: tuple[str, ...]
    """The first two are the position in the plane of the obstacles."""
    inputs: tuple[str, ...]
    limits: dict[str, tuple[float, float]]
    """Lowest and highest value of every input, and of any state."""
    constraints: Sequence[Callable[..., Any]] = ()
    """Functions of `x`, or of `x` and `u`, that are at least zero where the robot is safe.

    They see the position in the world's frame, and hold beside the obstacles' barriers.
    """

    dimensions = 2
    """How many of the first states a waypoint gives: 2 or 3."""
    heading: str | None = None
    """The state that turns the whole robot in the plane without changing how it behaves."""
    trim: tuple[float, ...] | None = None
    """The input that holds the robot at rest. The default is the one nearest to zero."""
    radius = 0.3
    margin = 0.02
    goal_tolerance = 0.3
    cruise_speed = 1.0
    """m/s. The three lengths before it are in metres."""
    footprint: Corners | None = None
    """A convex polygon that turns with `attitude`. `radius` is then that of the disc round it."""
    period = DT
    """Seconds between control steps."""
    guard = False
    """Whether every input is guarded. The method and the settings decide."""
    reserve = 0.0
    """The share of each input's range, from `trim`, that the guard does not count on."""
    estimate_mismatch = False
    stray_speed = 0.3
    """How fast a moving obstacle may leave its straight course, m/s."""
    passing_side = "right"
    """The side that it keeps to when it meets a mover: right, left or none."""
    ground: float | None = None
    """The second state crashes below this."""
    substeps = 1
    """Runge-Kutta steps that the simulated plant takes in a control period."""

    drive: str | None = None
    """The velocity that `track` takes: differential, ackermann, holonomic or omni."""
    keep_arc = False
    """Whether a commanded velocity is only ever slowed, along its own arc."""
    wheel_separation = 0.0
    max_wheel_speed = 0.0
    """Of a differential drive: |v| + |omega| wheel_separation / 2 is at most this. 0 is none."""
    wheelbase = 0.0
    tilt: str | None = None
    """A state that turns the drawn outline, for a robot with no heading."""
    outline: tuple[tuple[float, float], ...] = ((1, 0), (-0.7, 0.7), (-0.3, 0), (-0.7, -0.7))

    tuning = groups.Tuning()
    adaptation = groups.Adaptation()
    training = groups.Training()
    baselines = groups.Baselines()

    _symbols: Any = None
    _settings: Any = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A class from a user's file cannot be imported by name, so the robot is loaded again.
        from oacbf_controller.robots.loading import load_robot

        return (
            (load_robot, (self._settings,)) if self._settings else super().__reduce_ex__(protocol)
        )

    def __copy__(self) -> "Robot":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _settings=None)
        return twin

    def dynamics(self, x: Any, u: Any) -> Expressions:
        """The time derivative of each state."""
        raise NotImplementedError

    def model(self, x: Any, u: Any) -> Expressions:
        """The dynamics as the controller predicts them."""
        return self.dynamics(x, u)

    def barrier(self, x: Any, obstacle: Obstacle) -> Any:
        """At least zero where the robot is safe. The radius includes its own and the margin."""
        return distance_barrier(x, obstacle)

    def reference(self, x: Any, target: Target) -> Expressions:
        """The state that the MPC's cost is measured from: at the target, facing it, at rest."""
        state = [*target[: self.dimensions], *[0.0] * (len(x) - self.dimensions)]
        if self.heading:
            index = self.states.index(self.heading)
            state[index] = x[index] + bearing_error(x, x[index], target)
        return state

    def follow(self, x: Any, target: Target) -> Expressions:
        """The MPC's reference on a route: moving towards the target at its speed."""
        size, state = self.dimensions, ca.vertcat(*x)
        offset = ca.vertcat(*target[:size]) - state[:size]
        velocity = target.speed * offset / ca.fmax(ca.norm_2(offset), 1e-9)
        ahead = state[:size] + velocity * self.tuning.horizon * self._stage / 2
        resting = ca.vertcat(ahead, *self.reference(x, target)[size:])
        jacobian = ca.jacobian(self.flow(state, ca.SX(self.rest_input))[:size], state)
        change = _least_norm(ca.substitute(jacobian, state, resting), velocity)
        return ca.vertsplit(resting + change)

    def nominal(self, x: Any, target: Target) -> Expressions | None:
        """The input that heads for the target with no regard for obstacles, for the CBF-QP."""
        return None

    def track(self, x: Any, velocity: Expressions) -> Expressions | None:
        """The input that follows a commanded velocity of the kind that `drive` names."""
        return None

    def evasions(self, x: Any) -> Sequence[Expressions]:
        """Feedback laws that stop the robot, the mildest first. Inputs are clipped afterwards."""
        u = ca.SX.sym("u", len(self.inputs))
        rest = ca.DM(self.rest_input)
        velocity = self.flow(self.predict(ca.vertcat(*x), u), u)[: self.dimensions]
        drift, slope = ca.substitute([velocity, ca.jacobian(velocity, u)], [u], [ca.SX(rest)])
        return [ca.vertsplit(rest - _least_norm(slope, drift))]

    def backups(self, x: Any) -> Sequence[Backup]:
        """What the guard may fall back on, the usual one first. Inputs are clipped afterwards.

        With none, the guard follows `evasions` for `tuning.stop_time`, and promises only that long.
        """
        return ()

    @property
    def live(self) -> Any:
        """`limits` and `radius` as a method should read them if they may change while it runs."""
        return self._symbols or self

    def named_state(self, x: ca.SX) -> Any:
        """A column of states as the named tuple that the methods take."""
        return _record("State", self.states)(*ca.vertsplit(x))

    def named_input(self, u: ca.SX) -> Any:
        """A column of inputs as the named tuple that the methods take."""
        return _record("Input", self.inputs)(*ca.vertsplit(u))

    def flow(self, x: ca.SX, u: ca.SX, true: bool = False) -> ca.SX:
        """The column x' of the controller's model, or of the true plant."""
        rates = self.dynamics if true else self.model
        flow = ca.SX(ca.vertcat(*rates(self.named_state(x), self.named_input(u))))
        return flow + self._symbols.push if self._symbols and self.estimate_mismatch else flow

    def predict(self, x: ca.SX, u: ca.SX, seconds: float | None = None) -> ca.SX:
        """The model's state that long on, or one stage of the MPC on, with the input held."""
        seconds = seconds or self._stage
        parts = math.ceil(seconds / DT - 1e-9) if self.substeps > 1 else 1
        for _ in range(parts):
            x = runge_kutta(lambda state: self.flow(state, u), x, seconds / parts)
        return x

    @property
    def _speeds(self) -> list[int]:
        """The states that are the velocity which `drive` takes."""
        sideways = self.drive in ("holonomic", "omni")
        names = [f"v{axis}" for axis in self.position] if sideways else ["v"]
        return [self.states.index(name) for name in names if name in self.states]

    def _input_for(self, state: int) -> int | None:
        """The input that is this state's rate, if one is."""
        x, u = ca.SX.sym("x", len(self.states)), ca.SX.sym("u", len(self.inputs))
        rate = ca.SX(self.model(self.named_state(x), self.named_input(u))[state])
        return next((i for i in range(u.numel()) if ca.is_equal(rate, u[i])), None)

    @property
    def _turning_input(self) -> int | None:
        """The yaw rate among the inputs of a base that can turn on the spot."""
        based = self.drive in ("differential", "omni") and self.heading and self._speeds
        return self._input_for(self.states.index(self.heading or "")) if based else None

    @property
    def _stage(self) -> float:
        """A short period does not shorten the MPC's look ahead."""
        return max(self.period, DT)

    @property
    def _half_width(self) -> float:
        """The radius of the largest disc about the robot's origin that its body holds, m."""
        return -float(distances(self.footprint, np.zeros(()))) if self.footprint else self.radius

    def _body(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """The corners (k, 2) of the footprint, or else of `outline`, at a state."""
        corners = np.array(self.footprint or self.radius * np.array(self.outline)) @ [1, 1j]
        placed = complex(*x[:2]) + scale * corners * np.exp(1j * self._angle(x))
        return np.column_stack([placed.real, placed.imag])

    def _gaps(self, x: np.ndarray, obstacles: Obstacles) -> np.ndarray:
        """From the body at a state (n,), or one each (n, M), to discs (M,), negative inside, m."""
        if not self.footprint:
            return obstacles.gaps(x) - self.radius
        local = (obstacles.centers - x[:2].T) @ [1, 1j] * np.exp(-1j * self._angle(x))
        return distances(self.footprint, local) - obstacles.radii

    def _angle(self, x: Any) -> Any:
        return x[self.states.index(self.attitude)] if self.attitude else 0.0

    @property
    def position(self) -> tuple[str, ...]:
        """The states that a waypoint gives."""
        return self.states[: self.dimensions]

    @property
    def attitude(self) -> str | None:
        """The state to draw the outline at."""
        return self.heading or self.tilt

    @property
    def input_min(self) -> np.ndarray:
        """The lowest value of each input."""
        return np.array([self.limits[name][0] for name in self.inputs], dtype=float)

    @property
    def input_max(self) -> np.ndarray:
        """The highest value of each input."""
        return np.array([self.limits[name][1] for name in self.inputs], dtype=float)

    @property
    def rest_input(self) -> np.ndarray:
        """`trim`, within the limits."""
        return np.clip(self.trim or 0.0, self.input_min, self.input_max)

    @property
    def fixed_low(self) -> float:
        """The gain of method `fixed-low`."""
        return self.baselines.gains.get("low", self.tuning.gain_range[0])

    @property
    def fixed_high(self) -> float:
        """The gain of method `fixed-high`."""
        return self.baselines.gains.get("high", self.tuning.gain_range[1])

    @property
    def fixed_best(self) -> float:
        """The gain of method `fixed-best`: the middle of the range until a sweep has found it."""
        return self.baselines.gains.get("best", math.sqrt(math.prod(self.tuning.gain_range)))

    @property
    def decay_gain(self) -> float:
        """The base gain of optimal decay under this robot's controller."""
        usual = 0.5 if self.tuning.controller == "qp" else self.fixed_low
        return self.baselines.gains.get(f"decay_{self.tuning.controller}", usual)

    def state(self, **values: float) -> np.ndarray:
        """A state from named values. The rest are zero."""
        for name in values:
            if name not in self.states:
                raise unknown(f"state of {self.name}", name, self.states)
        return np.array([values.get(name, 0.0) for name in self.states], dtype=float)

    def _checked_state(self, x: Any) -> np.ndarray:
        """A state that comes from outside, as numbers or as a dict by name, as a finite array."""
        try:
            state = self.state(**x) if isinstance(x, dict) else np.asarray(x, dtype=float)
            if state.shape == (len(self.states),) and math.isfinite(state.dot(state)):
                return state
        except InputError:
            raise
        except (TypeError, ValueError):
            pass
        got = x.tolist() if isinstance(x, np.ndarray) else x
        raise InputError(f"the state must be finite ({', '.join(self.states)}), got {got!r:.200}")

    def planar_velocity(self, x: np.ndarray) -> np.ndarray:
        """The velocity in the plane of the obstacles, (..., 2), for states (..., n)."""
        states = np.array(x, dtype=float, order="C")
        velocity = np.empty((*states.shape[:-1], 2))
        if velocity.size:
            each = self._velocity if velocity.size == 2 else self._velocity.map(velocity.size // 2)
            buffer, evaluate = each.buffer()
            buffer.set_arg(0, states.reshape(-1).data)
            buffer.set_res(0, velocity.reshape(-1).data)
            evaluate()
        return velocity

    def speed(self, x: np.ndarray) -> np.ndarray:
        """The length of `planar_velocity`."""
        return np.linalg.norm(self.planar_velocity(x), axis=-1)

    @cached_property
    def _velocity(self) -> ca.Function:
        x = ca.SX.sym("x", len(self.states))
        rates = self.flow(x, ca.SX(self.rest_input), true=True)
        return ca.Function("velocity", [x], [ca.densify(rates[:2])])


for _name, _place in groups.FIELDS.items():
    setattr(Robot, _name, groups.FlatName(*_place))


def _least_norm(matrix: ca.SX, wanted: ca.SX) -> ca.SX:
    """The shortest z with matrix z = wanted, damped where there is none."""
    return matrix.T @ ca.solve(matrix @ matrix.T + 1e-6 * ca.DM.eye(matrix.size1()), wanted)


@cache
def _record(kind: str, fields: tuple[str, ...]) -> Any:
    return namedtuple(kind, fields)
