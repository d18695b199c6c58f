"""Turns the description of a run's nodes into launch_ros actions."""

from functools import partial
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from oacbf_controller.config.parameters import named_file
from oacbf_controller.config.share import share_path
from oacbf_controller.errors import InputError, OacbfError
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.options import settings_for
from oacbf_sim.ros.stack import NodeSpec, prepare, simulation
from oacbf_sim.scene_file import load_scene

_SWITCHES = ("rviz", "use_sim_time")


def simulation_description(system: str) -> LaunchDescription:
    """The launch description of a built-in system."""
    scene = ("A scene file, or a system's name for its built-in scene", system)
    return description({"scene": scene}, _simulation)


def description(own: dict[str, tuple[str, str]], make_nodes: Any) -> LaunchDescription:
    """Declare the common arguments and `own` (name: description, default), then start the nodes.

    `make_nodes` takes the arguments' values, as a dict, and returns NodeSpecs.
    """
    arguments = {
        "method": ("How the gains are chosen; by default as the parameters say", ""),
        "params_file": ("A ROS 2 parameter file or a preset, applied over the system's own", ""),
        "namespace": ("The namespace of every node and topic", ""),
        "rviz": ("Whether to start RViz: true or false", "true"),
        **own,
    }

    def start(context: Any) -> list[Any]:
        values = {name: context.launch_configurations[name] for name in arguments}
        values |= {name: _switch(name, values[name]) for name in _SWITCHES if name in values}
        specs = make_nodes(values)
        return [*actions(specs, values["namespace"]), *_rviz(values, specs[-1])]

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (text, default) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def actions(specs: list[NodeSpec], namespace: str = "") -> list[Node]:
    """If the adapter is killed, the others carry on. If any other node ends, all do."""
    return [
        Node(
            package=spec.package,
            executable=spec.executable,
            namespace=_within(namespace, spec),
            parameters=[spec.parameters],
            remappings=list(spec.remappings),
            output="screen",
            on_exit=partial(_ended, spec.name),
        )
        for spec in specs
    ]


def _within(namespace: str, spec: NodeSpec) -> str | None:
    return "/".join(filter(None, (namespace.rstrip("/"), spec.namespace))) or None


def _ended(name: str, event: Any, context: Any) -> list[Any]:
    def fail(_: Any) -> None:  # launch then ends the others, and exits with 1
        raise OacbfError(f"the {name} node ended early, with status {event.returncode}")

    if context.is_shutdown or (name == "adapter" and event.returncode <= 0):
        return []
    return [OpaqueFunction(function=fail) if event.returncode else Shutdown()]


def _switch(name: str, text: str) -> bool:
    if text.lower() not in ("true", "1", "false", "0"):
        raise InputError(f"{name}: expected true or false, got {text!r}")
    return text.lower() in ("true", "1")


def _simulation(values: dict[str, Any]) -> list[NodeSpec]:
    params_file = named_file(values["params_file"]) if values["params_file"] else None
    scene = load_scene(values["scene"])
    settings = settings_for(scene, params_file, method=values["method"] or None)
    for member in scene.members():
        member.start_state(load_robot(settings))
    prepare(settings)
    return simulation(scene, settings, params_file)


def _rviz(values: dict[str, Any], beside: NodeSpec) -> list[Any]:
    if not values["rviz"]:
        return []
    if "rviz2" not in get_packages_with_prefixes():
        return [LogInfo(msg="RViz is missing: sudo apt install ros-$ROS_DISTRO-rviz2")]
    frame = beside.parameters.get("frame_id", "odom")
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=_within(values["namespace"], beside),
            arguments=["-d", str(share_path("config", "oacbf.rviz")), "-f", frame],
            parameters=[{"use_sim_time": beside.parameters.get("use_sim_time", False)}],
            remappings=list(beside.remappings),
        )
    ]
