"""Released name of the command line: `python -m oacbf_sim.cli` and `ros2 run oacbf_sim oacbf`."""

import runpy


def main() -> None:
    runpy.run_module("oacbf", run_name="__main__")


if __name__ == "__main__":
    main()
