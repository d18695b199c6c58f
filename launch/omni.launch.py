"""The simulator, the adapter and the controller for the holonomic base."""

from oacbf_sim.ros.launch import simulation_description


def generate_launch_description():
    return simulation_description("omni")
