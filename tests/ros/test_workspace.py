import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from oacbf_controller.errors import InputError
from oacbf_sim.ros.workspace import build

RUN = Path(__file__).resolve().parents[2] / "run"


def test_missing_build_tools_are_named_with_their_packages(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"needs cc, .*cmake.*apt install build-essential cmake"):
        build(tmp_path, tmp_path)


@pytest.mark.parametrize(
    ("variables", "words"),
    [({"PYTHON": "python0"}, "apt install python3"), ({"OACBF_ROS": "foxy"}, "kilted, jazzy")],
)
def test_run_names_what_it_lacks(tmp_path, variables, words):
    environment = os.environ | variables | {"OACBF_VENV": str(tmp_path / "a b")}
    done = subprocess.run([RUN, "true"], env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert words in line


def test_beside_a_sourced_ros_pip_is_held_to_the_systems_numpy(tmp_path):
    """The install is made to fail at once, as it has no index. Its constraints are then there."""
    sourced = {"ROS_DISTRO": "jazzy", "AMENT_PREFIX_PATH": str(tmp_path), "PIP_NO_INDEX": "1"}
    system = {"PYTHONPATH": str(Path(np.__file__).parents[1]), "OACBF_VENV": str(tmp_path / "venv")}
    environment = {"PATH": os.environ["PATH"], "PIP_CONFIG_FILE": os.devnull} | sourced | system
    subprocess.run([RUN, "true"], env=environment, capture_output=True)
    assert (tmp_path / "venv/system-numpy.txt").read_text() == f"numpy=={np.__version__}\n"
