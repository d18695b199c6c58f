"""For `colcon test`: the package as installed. The full suite is in the repository's tests/."""

from oacbf_controller.config.parameters import default_settings
from oacbf_controller.config.share import share_path
from oacbf_controller.geometry.obstacles import NO_OBSTACLES
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.task import Task


def test_the_installed_sources_compile_and_drive():
    assert share_path("config", "unicycle.yaml").is_file()
    robot = load_robot(default_settings("unicycle"))
    run = Controller(robot, "native").rollout(
        robot.state(), NO_OBSTACLES, Task.waypoints([2, 0], 0.3), 400
    )
    assert run.outcome == "reached"
