"""Draws what the network learns on: robots of the family, and scenes of discs, walls and people."""

import numpy as np

from oacbf_adapter import family
from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot

MOST_DISCS = 18
_USUAL_RADIUS = 0.3  # m; a scene's lengths are for a robot of this size
_STOCK = 0.3  # share of the family's draws that are a built-in robot as it comes
_DRAWS = 64


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform on a log scale, with some weight on the ends."""
    return float(low * (high / low) ** np.clip(rng.uniform(-0.04, 1.04), 0, 1))


def draw_base(rng: np.random.Generator) -> Settings:
    """A robot of the family."""
    if rng.random() < _STOCK:
        return Settings(system="unicycle" if rng.random() < 0.9 else "omni")
    speed, rate = _spread(rng, *family.SPEEDS), _spread(rng, *family.ACCELERATIONS)
    radius, turning = _spread(rng, *family.RADII), _spread(rng, 0.3, 4.0)

    def less(share: float) -> float:
        return 1.0 if rng.random() < 0.6 else rng.uniform(share, 1)

    speeds, rates = (
        (-speed * less(0), speed),
        (-rate, max(rate * less(0.4), family.ACCELERATIONS[0])),
    )
    limits: dict[str, tuple[float, float]] = {"omega": (-turning, turning)}
    more: dict[str, object] = {"margin": 0.02 if rng.random() < 0.4 else rng.uniform(0, 0.15)}
    if sideways := rng.random() < 0.33:
        across, push = speed * less(0.4), rate * less(0.5)
        limits |= {"vx": speeds, "ax": rates, "vy": (-across, across), "ay": (-push, push)}
    else:
        limits |= {"v": speeds, "a": rates}
        if rng.random() < 0.2:
            more |= {"wheel_separation": radius * rng.uniform(1, 1.6), "max_wheel_speed": speed}
    if rng.random() < 0.25:
        angle = rng.uniform(0.45, 0.9)
        length, width = radius * np.cos(angle), radius * np.sin(angle)
        nose, tail = rng.permutation([length, length * less(0.4)])
        more["footprint"] = [(nose, width), (-tail, width), (-tail, -width), (nose, -width)]
    else:
        more["radius"] = radius
    system = "omni" if sideways else "unicycle"
    return Settings().updated(system=system, limits=limits, cruise_speed=speed * less(0.4), **more)


def _within(
    robot: Robot, ranges: dict[str, tuple[float, float]], rng: np.random.Generator
) -> np.ndarray:
    values = np.zeros(len(robot.states))
    for name, span in ranges.items():
        low, high = robot.limits.get(name, span)
        values[robot.states.index(name)] = rng.uniform(*np.clip(span, low, high))
    return values


def _goal(robot: Robot, x: np.ndarray, scale: float, rng: np.random.Generator) -> np.ndarray:
    if robot.training.goals:
        return _within(robot, robot.training.goals, rng)[: robot.dimensions]
    anywhere = rng.random() < (0.15 if robot.heading else 0.3)
    bearing = rng.uniform(-np.pi, np.pi) if anywhere else rng.normal(0, 0.2)
    distance = (1.5 + 10.5 * rng.random() ** 0.5) * scale
    height = rng.normal(0, 0.5) * anywhere
    offset = np.array([distance * np.cos(bearing), distance * np.sin(bearing), height])
    return np.asarray(x[: robot.dimensions] + offset[: robot.dimensions])


def _scattered(
    length: float, radii: np.ndarray, gap: float, scale: float, rng: np.random.Generator
) -> np.ndarray:
    """Centres about the way along the real axis, `gap` apart. NaN where one found no room."""
    places = rng.uniform(0, length, len(radii)) + 1j * rng.normal(
        0, rng.uniform(0.8, 2.2) * scale, len(radii)
    )
    crowded = np.abs(places[:, None] - places) - radii[:, None] - radii < gap
    for i in range(len(places)):
        if not np.isnan(places[i]):
            places[i + 1 :][crowded[i, i + 1 :]] = np.nan
    return places


def _wall(length: float, radius: float, scale: float, rng: np.random.Generator) -> np.ndarray:
    """Centres of a row of discs beside the way, or across it with a door."""
    row = 2 * radius * np.arange(-_DRAWS // 4, _DRAWS // 4)
    middle, side = rng.uniform(0, length), rng.choice([-1, 1])
    if rng.random() < 0.5:
        return np.asarray(
            middle
            + 1j * side * scale * rng.uniform(0.3, 1.2)
            + row * np.exp(1j * rng.normal(0, 0.3))
        )
    row += np.sign(row + radius) * scale * rng.uniform(0.4, 1.0)
    return np.asarray(
        middle + 1j * (row + rng.normal(0, 0.4) * scale) * np.exp(1j * rng.normal(0, 0.4))
    )


def _obstacles(
    robot: Robot, start: np.ndarray, goal: np.ndarray, scale: float, rng: np.random.Generator
) -> Obstacles:
    """Discs about the way to the goal: well apart or free to touch, with walls, or as people."""
    way, kind = complex(*(goal - start)), rng.random()
    # The MPC can take a hundred times longer over a footprint that presses against a wall.
    walls, people = kind < (0.02 if robot.footprint else 0.14), 0.14 <= kind < 0.24
    radii = scale * rng.uniform(0.15, 0.65 if rng.random() < 0.85 else 1.1, _DRAWS)
    radii = rng.uniform(0.2, 0.35, _DRAWS) if people else radii
    gap = -np.inf if kind > 0.92 else scale * rng.uniform(0.7, 1.0)
    places = _scattered(abs(way), radii, gap, scale, rng)
    count = round(MOST_DISCS * rng.random() ** 0.4 / (3 if walls or people else 1))
    kept = np.flatnonzero(~np.isnan(places))[:count]
    places, radii = places[kept], radii[kept]
    moving = not walls and rng.random() < (0.8 if robot.baselines.moving_obstacles else 0.08)
    fastest = 1.5 if people else moving * min(0.6, 0.3 * robot.cruise_speed)
    velocities = (
        fastest * rng.uniform(0.1, 1, len(kept)) * np.exp(2j * np.pi * rng.random(len(kept)))
    )
    places -= people * velocities * rng.uniform(0, 4, len(kept))  # so that they cross the way
    for _ in range(walls * rng.integers(1, 3)):
        row = _wall(abs(way), radius := scale * rng.uniform(0.03, 0.12), scale, rng)
        places, radii = np.append(places, row), np.append(radii, np.full(len(row), radius))
        velocities = np.append(velocities, 0 * row)
    ends = np.minimum(np.abs(places), np.abs(places - abs(way))) - radii
    clear = ends > robot.radius + robot.margin + scale * rng.uniform(0.05, 0.7) * (not walls)
    turn = way / max(abs(way), 1e-9)
    centres, velocities = complex(*start) + places * turn, velocities * turn
    discs = np.array([centres.real, centres.imag, radii, velocities.real, velocities.imag]).T
    return Obstacles(discs[clear])


def draw_scene(robot: Robot, rng: np.random.Generator) -> tuple[np.ndarray, Obstacles, np.ndarray]:
    """A start (n,), the obstacles and a goal. A small robot also meets scenes of the usual size."""
    scale = robot.radius / _USUAL_RADIUS
    scale **= np.clip(rng.uniform(-0.5, 1.5), 0, 1) if scale < 1 or rng.random() < 0.2 else 1
    ranges = robot.training.starts
    if rng.random() < 0.5 and not robot.training.goals:  # most trips begin at rest
        ranges = dict.fromkeys(ranges, (0, 0))
    x = _within(robot, ranges, rng)
    goal = _goal(robot, x, scale, rng)
    return x, _obstacles(robot, x[:2], goal[:2], scale, rng), goal
