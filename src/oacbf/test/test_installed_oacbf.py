"""For `colcon test`: the package as installed. The full suite is in the repository's tests/."""

from oacbf._cli import invoke


def test_the_installed_nodes_drive_the_built_in_scene(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "18")
    assert invoke(["up", "unicycle", "--lockstep"]) == 0
