"""A run, how it is judged, and its log."""

import csv
import io
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from oacbf_controller.config.files import write_atomically
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.command import ANSWERS, Command
from oacbf_controller.solver.guard import FAR
from oacbf_sim.crowds.contacts import Contact, Contacts
from oacbf_sim.scene import Scene

FAILURES = ("collision", "infeasible")


@dataclass(eq=False)
class Run:
    """A trip as it is recorded: one more state in `path` than `commands` and `seconds` have."""

    scene: Scene
    robot: Robot
    method: str
    path: list[np.ndarray]
    commands: list[Command] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    """What the controller took over each command."""
    clearance: float = math.inf
    outcome: str = ""
    why: str | None = None
    notice: str | None = None
    rollout_steps: int = 0
    passed: int = 0
    """How many waypoints the robot has passed."""

    def __post_init__(self) -> None:
        self._contacts = Contacts(self.robot, self.scene.tracks)

    @property
    def contacts(self) -> list[Contact]:
        """With the discs that follow tracks. `clearance` leaves those out."""
        return self._contacts.found

    def record(self, x: np.ndarray, command: Command, seconds: float, gap: float) -> None:
        """Notes a command, the state that it led to, and the least clearance on the way, m."""
        if self.scene.tracks:
            self._contacts.watch(self.path[-1], x, self.time)
        self.path.append(x)
        self.commands.append(command)
        self.seconds.append(seconds)
        self.clearance = min(self.clearance, gap if gap < FAR / 2 else math.inf)
        points, tolerance = self.scene.waypoints, self.robot.goal_tolerance
        while (
            not self.arrived and math.dist(x[: points.shape[1]], points[self.passed]) <= tolerance
        ):
            self.passed += 1

    def judge(self, navigation: str = "driving", strict: bool = True) -> None:
        """Sets `outcome` if the last step ends the trip, given the navigator's status.

        A step that is not ok ends a `strict` trip, unless people or other robots are about.
        Braking for want of a route is no failure, and nor is being walked into.
        """
        strict &= not (self.scene.tracks or self.scene.fleet)
        self.why = navigation if navigation in ("no route", "blocked") else None
        waits = navigation == "no route"
        hopeless = strict and waits and not self.scene.obstacles.velocities.any()
        if self.clearance < 0 or any(contact.at_fault for contact in self.contacts):
            self.outcome = "collision"
        elif strict and self.commands[-1].status != "ok" and not waits:
            self.outcome, self.why = "infeasible", None
        elif self.arrived:
            self.outcome, self.why = "reached", None
        elif hopeless or len(self.commands) >= int(
            self.scene.time_limit / self.robot.period + 1e-6
        ):
            self.outcome = "timeout"

    @property
    def ended(self) -> bool:
        """Whether there is an outcome."""
        return bool(self.outcome)

    @property
    def arrived(self) -> bool:
        """Whether the robot has passed every waypoint in turn."""
        return self.passed == len(self.scene.waypoints)

    @property
    def states(self) -> np.ndarray:
        """(k + 1, n)"""
        return np.array(self.path)

    @property
    def inputs(self) -> np.ndarray:
        """(k, m)"""
        return np.array([command.input for command in self.commands])

    @property
    def gains(self) -> np.ndarray:
        """(k, gains)"""
        return np.array([command.gains for command in self.commands])

    @property
    def statuses(self) -> list[str]:
        """Of each command."""
        return [command.status for command in self.commands]

    @property
    def times(self) -> np.ndarray:
        """The time of each state, s."""
        return self.robot.period * np.arange(len(self.path))

    @property
    def time(self) -> float:
        """How long the run took, s."""
        return round(self.robot.period * len(self.commands), 6)

    @property
    def guard_share(self) -> float:
        """The share of the steps in which the guard changed the input."""
        return sum(command._guarded for command in self.commands) / len(self.commands)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. With nothing to hit, the clearance is None."""
        timed = [seconds for seconds in self.seconds if seconds]
        return {
            "scene": self.scene.name,
            "system": self.robot.name,
            "method": self.method,
            "outcome": self.outcome,
            "time": self.time,
            "min_clearance": round(self.clearance, 4) if math.isfinite(self.clearance) else None,
            "control_us": round(1e6 * float(np.median(timed)), 1) if timed else None,
            **({"guard_share": round(self.guard_share, 4)} if self.robot.guard else {}),
            **({"rollout_steps": self.rollout_steps} if self.rollout_steps else {}),
            **({"contacts": len(self.contacts)} if self.scene.tracks else {}),
            **({"why": self.why} if self.why else {}),
        }

    def describe(self) -> str:
        """One line for a person."""
        summary = self.summary()
        why = f" ({self.why})" if self.why else ""
        parts = [f"{self.scene.name}: {self.outcome}{why} at {self.time:.2f} s with {self.method}"]
        if summary["min_clearance"] is not None:
            parts.append(f"least clearance {self.clearance:.3f} m")
        if self.scene.tracks:
            faults = sum(contact.at_fault for contact in self.contacts)
            parts.append(f"{len(self.contacts)} contacts with people, {faults} at fault")
        if summary["control_us"] is not None:
            parts.append(f"{summary['control_us']:.0f} us a step")
        return ", ".join(parts)


def write_log(run: Run, path: Path) -> None:
    """Write the CSV log: each state with the input held from then on, at full precision."""
    gains = [f"alpha{index + 1}" for index in range(run.gains.shape[1])]
    header = ["t", *run.robot.states, *run.robot.inputs, *gains, "status", *ANSWERS]
    held = np.hstack([run.inputs, run.gains]).tolist()
    said = ([getattr(c, name) for name in ("status", *ANSWERS)] for c in run.commands)
    tails = [[*values, *words] for values, words in zip(held, said, strict=True)]
    tails.append([""] * len(tails[0]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for time, state, tail in zip(run.times, run.states.tolist(), tails, strict=True):
        writer.writerow([f"{time:.6f}".removesuffix("000").removesuffix("0"), *state, *tail])
    write_atomically(path, text.getvalue())
