"""Released name of the controller node's executable. The node is half of oacbf_adapter's loop."""

from functools import partial

from oacbf_controller.ros.process import run

main = partial(run, "oacbf_adapter.ros.controller:ControllerNode")

if __name__ == "__main__":
    main()
