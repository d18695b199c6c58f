"""The adapter node's process."""

from functools import partial

from oacbf_controller.ros.process import run

main = partial(run, "oacbf_adapter.ros.adapter:AdapterNode")

if __name__ == "__main__":
    main()
