"""The parameter file that follows from a recording."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from oacbf_bridge.options import BridgeOptions
from oacbf_controller.config.parameters import read_parameters
from oacbf_controller.config.settings import Settings
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.replay.survey import CLOCK, FAILED, Survey

_GUESSES = {"radius": 0.25, "speed": 0.3, "turn": 0.5, "acceleration": 0.5, "delay": 0.15}
_LONG_DELAY = 0.27  # s
_SHOWN = 0.05  # m/s or rad/s that show a limit


class Measured(NamedTuple):
    """The two sections of a parameter file, and what there is to say of them."""

    settings: dict[str, Any]
    bridge: dict[str, Any]
    sources: dict[str, str]
    """The name of each sensor's topic."""
    unknown: list[str]
    findings: list[str]

    def text(self) -> str:
        """The file. Its comments hold nothing from the bag."""
        lines = [
            "Measured from a recording by oacbf replay. Speeds are the highest that were driven."
        ]
        lines += ["The recording could not show these, so check them:"] * bool(self.unknown)
        sections = {"/**": self.settings, "/**/bridge": self.bridge}
        document = {name: {"ros__parameters": values} for name, values in sections.items()}
        notes = [f"# {line}\n" for line in (*lines, *(f"- {each}" for each in self.unknown))]
        return "".join(notes) + yaml.safe_dump(document, sort_keys=False, default_flow_style=None)


def measure(survey: Survey, file: Path | None, given: Settings, options: BridgeOptions) -> Measured:
    """What the survey found, over what the parameter `file` says, which gave the other two."""
    settings = given.model_dump(mode="json", exclude_unset=True, exclude_none=True) if file else {}
    bridge = read_parameters(file, "bridge") if file else {}
    dropped = {
        *Settings.model_fields,
        *options.observation_sources,
        "scan_topic",
        "laser_pose",
        "laser_upside_down",
    }
    bridge = {key: value for key, value in bridge.items() if key not in dropped}
    measured = Measured(settings, bridge, {}, [], [])
    settings["system"] = (
        given.system if file else "omni" if np.ptp(survey.speeds[:, 1]) > 0.25 else "unicycle"
    )
    if "footprint" in settings:
        settings["footprint"] = str(settings["footprint"])
    _limits(measured, survey, given if file else None, options)
    _sensors(measured, survey, options)
    if not settings.keys() & {"radius", "footprint"}:
        body = max(topic.body for topic in survey.topics.values())
        settings["radius"] = round(max(body + 0.02, _GUESSES["radius"]), 2)
        measured.unknown.append("radius: the robot's size is a guess; give its radius or footprint")
    return measured


def _limits(
    measured: Measured, survey: Survey, given: Settings | None, options: BridgeOptions
) -> None:
    settings, (delay, acceleration, at_least) = measured.settings, survey.fitted
    robot = load_robot(given or settings["system"])
    limits, unknown = settings.setdefault("limits", {}), measured.unknown
    speeds = [robot.states[index] for index in robot._speeds[:2]]
    turning = [] if robot._turning_input is None else [(2, robot.inputs[robot._turning_input])]
    for axis, name in (*enumerate(speeds), *turning):
        low, high = survey.speeds[:, axis].tolist()
        if name in limits or robot.drive not in ("differential", "omni"):
            continue
        if (top := max(-low, high)) < _SHOWN:
            top = _GUESSES["turn" if axis == 2 else "speed"]
            unknown.append(f"limits.{name}: the robot never moved that way")
        back = top if axis else max(-low, min(top, 0.1))
        limits[name] = [-round(1.02 * back, 2), round(1.02 * top, 2)]
    inputs = [robot.inputs[i] for i in map(robot._input_for, robot._speeds) if i is not None]
    stated = min((robot.limits[name][1] for name in inputs), default=0.0)
    for name in inputs:
        if acceleration:
            value = min(acceleration, stated) if given and name in limits else acceleration
            limits[name] = [-round(value, 2), round(value, 2)]
        else:
            value = round(at_least if at_least > 0.2 else _GUESSES["acceleration"], 2)
            limits.setdefault(name, [-value, value])
            unknown.append(f"limits.{name}: no command was hard enough to show the acceleration")
    if given and acceleration and acceleration < 0.85 * stated:
        measured.findings.append(
            f"the robot's acceleration is only {acceleration:.2f} m/s^2, "
            f"and the parameters say {stated:g}"
        )
    if delay is None:
        measured.bridge.setdefault("command_delay", _GUESSES["delay"])
        unknown.append("command_delay: the commands never changed enough to show it")
        return
    measured.bridge["command_delay"] = round(delay, 3)
    if delay > (options.command_delay + 0.08 if given else _LONG_DELAY):
        measured.findings.append(f"commands act after a delay of {delay:.2f} s")


def _sensors(measured: Measured, survey: Survey, options: BridgeOptions) -> None:
    stream, bridge = survey.stream, measured.bridge
    stated = {options.source(name).topic.lstrip("/"): name for name in options.sensors}
    bridge["odom_frame_id"], timeout = stream.odom_frame or "odom", options.timeout
    for topic, role in stream.roles.items():
        if role == "odom":
            bridge["odom_topic"], timeout = topic, max(timeout, 3 * survey.topics[topic].period)
        elif role == "cmd":
            bridge["enable_stamped_cmd_vel"] = stream.bag.types[topic].endswith("Stamped")
            if topic.lstrip("/") != options.cmd_vel_in_topic:
                bridge["cmd_vel_out_topic"] = topic
        elif role != "tf":
            name = measured.sources[topic] = role + str(
                sum(n.startswith(role) for n in measured.sources.values()) or ""
            )
            own = options.sources.get(stated.get(topic.lstrip("/"), ""))
            source = bridge[name] = (
                own.model_dump(exclude_unset=True, exclude={"pose"}) if own else {}
            )
            source.update(
                type="scan" if role == "scan" else "pointcloud",
                topic=topic,
                pose=_pose(stream.placed(topic)),
            )
            seen = survey.topics[topic]
            timeout = max(timeout, 2.5 * seen.period + min(max(seen.clock, 0), CLOCK))
            if stream.mount(topic) is None and topic not in stream.fallbacks:
                measured.unknown.append(f"{name}.pose: tf does not place this sensor")
            if role == "cloud" and "max_obstacle_height" not in source | bridge:
                measured.unknown.append(f"{name}.max_obstacle_height: the robot's height")
            if (
                seen.readings["zeros"] > FAILED * seen.readings["rays"]
                and not options.zero_is_no_return
            ):
                measured.unknown.append(
                    f"{name}.zero_is_no_return: whether its 0 means nothing in range"
                )
    bridge["observation_sources"] = list(measured.sources.values())
    bridge["source_timeout"] = math.ceil(10 * min(timeout, 5) - 1e-9) / 10


def _pose(matrix: np.ndarray) -> list[float]:
    angles = Rotation.from_matrix(matrix[:3, :3]).as_euler("xyz")
    return [round(float(value), 4) + 0.0 for value in (*matrix[:3, 3], *angles)]
