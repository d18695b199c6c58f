"""The bridge, the adapter and the controller for a real robot, or for a simulated driver."""

from oacbf_sim.ros.launch import description
from oacbf_sim.ros.robot_stack import robot_nodes


def generate_launch_description():
    own = {
        "mode": ("navigate or filter; by default as the parameters say", ""),
        "scene": ("A scene in which to simulate the driver; empty for a real robot", ""),
        "use_sim_time": ("Follow /clock, as in Gazebo: true or false", "false"),
    }
    used = ("params_file", "method", *own)
    return description(own, lambda values: robot_nodes(**{name: values[name] for name in used}))
