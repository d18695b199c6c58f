"""The nodes that run a robot, as plain data for `robot.launch.py`."""

from pathlib import Path

from oacbf_bridge.drive import Drive
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.setup import behind_a_driver
from oacbf_controller.config.parameters import named_file, read_parameters, read_section
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.driver_options import matching_options
from oacbf_sim.options import settings_for, system_settings
from oacbf_sim.ros.stack import CLOCK, TF, NodeSpec, control_nodes, node, prepare
from oacbf_sim.scene_file import load_scene


def robot_nodes(
    params_file: str = "",
    mode: str = "",
    method: str = "",
    scene: str = "",
    use_sim_time: bool = False,
) -> list[NodeSpec]:
    """The bridge, the adapter and the controller, told the same mode, frame and time-out.

    With a scene, the simulator comes first and plays the driver. Empty arguments are left out.
    """
    file = named_file(params_file) if params_file else None
    options = read_section(BridgeOptions, file, "bridge", mode=mode or None)
    given = read_parameters(file, "bridge") if file else {}
    simulated = load_scene(scene).for_one_robot("robot.launch.py") if scene else None
    if simulated:
        settings = settings_for(simulated, file, method=method or None)
        simulated.start_state(load_robot(settings))
    else:
        settings = system_settings(given.get("system", "unicycle"), file, method=method or None)
    settings = behind_a_driver(settings, options.mode)
    Drive(prepare(settings).robot)
    clock = True if simulated or use_sim_time else given.get("use_sim_time")

    if simulated and options.sensors not in (["scan"], []):
        raise InputError(
            "scene: the simulated driver has one laser; set observation_sources to [scan]"
        )
    goal = simulated.waypoints.ravel().tolist() if simulated else None
    specs = [
        node("bridge", settings, file, mode=options.mode, use_sim_time=clock),
        *control_nodes(
            settings,
            file,
            {"mode": options.mode, "waypoints": goal},
            frame_id=options.odom_frame_id,
            source_timeout=options.timeout,
            use_sim_time=clock,
        ),
    ]
    if simulated is None:
        return specs
    driver = node(
        "simulator",
        settings,
        file,
        scene=Path(simulated.source).resolve(),
        frame_id=options.odom_frame_id,
        enable_stamped_cmd_vel=options.enable_stamped_cmd_vel,
        ackermann_topic=options.ackermann_topic or None,
        use_sim_time=True,
        **matching_options(options, file).model_dump(exclude_unset=True),
    )._replace(executable="driver")
    topics = (
        ("odom", options.odom_topic),
        ("scan", options.source("scan").topic),
        ("cmd_vel", options.cmd_vel_out_topic),
    )
    return [
        driver._replace(remappings=(*TF, CLOCK, *topics)),
        *(spec._replace(remappings=(*TF, CLOCK)) for spec in specs),
    ]
