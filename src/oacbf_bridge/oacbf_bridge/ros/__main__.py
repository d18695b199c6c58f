"""The bridge node's process."""

from functools import partial

from oacbf_controller.ros.process import run

main = partial(run, "oacbf_bridge.ros.node:BridgeNode")

if __name__ == "__main__":
    main()
