"""The process of the simulator that plays a robot's driver."""

from functools import partial

from oacbf_controller.ros.process import run

main = partial(run, "oacbf_sim.ros.driver_node:DriverNode")

if __name__ == "__main__":
    main()
