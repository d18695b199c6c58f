"""The simulator node's process."""

from functools import partial

from oacbf_controller.ros.process import run

main = partial(run, "oacbf_sim.ros.simulator:SimulatorNode")

if __name__ == "__main__":
    main()
