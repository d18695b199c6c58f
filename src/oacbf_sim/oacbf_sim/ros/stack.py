"""The nodes that make up a run, as plain data for the launch files and for `oacbf up`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from oacbf_adapter.methods import make_adapter, make_controller
from oacbf_controller.config.parameters import read_parameters
from oacbf_controller.config.settings import Settings
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.native.build import announcing
from oacbf_sim.scene import Scene

_MODULES = {
    "adapter": "oacbf_adapter.ros",
    "bridge": "oacbf_bridge.ros",
    "controller": "oacbf_controller.ros",
    "driver": "oacbf_sim.ros.driver",
    "simulator": "oacbf_sim.ros",
}
TF = (("/tf", "tf"), ("/tf_static", "tf_static"))
"""As in Nav2, each robot's transforms stay in its namespace."""
CLOCK = ("/clock", "clock")
"""So does the clock of a simulator, which keeps its own time."""


class NodeSpec(NamedTuple):
    """One process. The names of `parameters` are dotted, and its values are ROS types."""

    name: str
    executable: str
    parameters: dict[str, Any]
    remappings: tuple[tuple[str, str], ...] = ()
    namespace: str = ""

    @property
    def full_name(self) -> str:
        return f"{self.namespace}/{self.name}".lstrip("/")

    @property
    def module(self) -> str:
        return _MODULES[self.executable]

    @property
    def package(self) -> str:
        return self.module.partition(".")[0]


def node(name: str, settings: Settings, params_file: Path | None, **values: Any) -> NodeSpec:
    """A node with the settings, its own section of the file, and `values`. The last wins.

    The file is read here because ROS's own parser refuses much that people write.
    """
    own = read_parameters(params_file, name) if params_file else {}
    if params_file and isinstance(own.get("map"), str) and own["map"]:
        own["map"] = (params_file.parent / Path(own["map"]).expanduser()).resolve()
    given = {key: value for key, value in values.items() if value is not None}
    merged = {**own, **settings.model_dump(exclude_none=True), **given}
    return NodeSpec(name, name, dict(_flat(merged)), TF)


def prepare(settings: Settings) -> Controller:
    """Refuses bad settings before any node starts, and compiles the solver once for all of them."""
    with announcing(lambda text: print(f"oacbf: {text}", file=sys.stderr, flush=True)):
        controller = make_controller(settings)
    make_adapter(settings, controller)
    return controller


def control_nodes(
    settings: Settings,
    params_file: Path | None,
    controller: dict[str, Any] | None = None,
    **values: Any,
) -> list[NodeSpec]:
    """The adapter and the controller, which see the same world. Both get `values`."""
    lead = node("controller", settings, params_file, **values, **(controller or {}))
    shared = {key: lead.parameters.get(key) for key in ("frame_id", "map", "lockstep")}
    return [node("adapter", settings, params_file, **values | shared), lead]


def simulation(
    scene: Scene,
    settings: Settings,
    params_file: Path | None = None,
    lockstep: bool = False,
    result_file: Path | None = None,
) -> list[NodeSpec]:
    """The simulator, the adapter and the controller, set to drive through the scene.

    Each robot of a fleet has its own three, in the namespace of its name.
    """
    if scene.fleet and not scene.member:
        return [
            spec._replace(namespace=each.member)
            for each in scene.members()
            for spec in simulation(
                each, settings, params_file, lockstep, result_of(each, result_file)
            )
        ]
    simulator = node(
        "simulator",
        settings,
        params_file,
        scene=Path(scene.source).resolve(),
        lockstep=lockstep or None,
        result_file=result_file,
        member=scene.member or None,
        use_sim_time=True,
    )
    others = control_nodes(
        settings,
        params_file,
        {"waypoints": scene.waypoints.ravel().tolist()},
        map=scene.map,
        use_sim_time=True,
        **{key: simulator.parameters.get(key) for key in ("frame_id", "lockstep")},
    )
    return [spec._replace(remappings=(*TF, CLOCK)) for spec in (simulator, *others)]


def with_view(specs: list[NodeSpec]) -> list[NodeSpec]:
    """The first node, a simulator or a bridge, also serves the live view."""
    return [specs[0]._replace(parameters=specs[0].parameters | {"view": True}), *specs[1:]]


def result_of(scene: Scene, file: Path | None) -> Path | None:
    """Where the simulator of this scene's robot writes its run."""
    return file and file.with_stem(file.stem + scene.member)


def _flat(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            if value and isinstance(value[0], list | tuple):  # ROS has no nested lists
                yield prefix + key, json.dumps(value)
            elif value:
                yield prefix + key, [float(v) if type(v) is int else v for v in value]
        elif value is not None:
            yield prefix + key, str(value) if isinstance(value, Path) else value
