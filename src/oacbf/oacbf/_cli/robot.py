"""`oacbf robot`: the nodes of robot.launch.py, where `ros2 launch` is absent."""

import time
from typing import Annotated

from typer import Option

from oacbf._cli import _options as options


def robot(
    params: options.Params = None,
    mode: Annotated[
        str | None,
        Option(metavar="M", help="navigate or filter; by default as the parameters say."),
    ] = None,
    method: options.Method = None,
    sim_time: Annotated[bool, Option("--sim-time", help="Follow /clock, as in Gazebo.")] = False,
    view: options.View = False,
) -> None:
    """Run the bridge, the adapter and the controller for a real robot, until Ctrl-C.

    They use the environment's ROS domain and discovery range. Ctrl-C stops the robot first.
    """
    # Imported here because they need POSIX, which most commands do not.
    from oacbf_sim.ros.robot_stack import robot_nodes
    from oacbf_sim.ros.stack import with_view
    from oacbf_sim.ros.supervisor import running

    specs = robot_nodes(str(params or ""), mode or "", method or "", use_sim_time=sim_time)
    with running(with_view(specs) if view else specs, simulated=False) as nodes:
        while True:
            nodes.check()
            time.sleep(0.05)
