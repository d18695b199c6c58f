"""Several simulated robots, each with its own nodes in its own namespace."""

from oacbf_sim.ros.launch import simulation_description


def generate_launch_description():
    return simulation_description("fleet")
