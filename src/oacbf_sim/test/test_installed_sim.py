"""For `colcon test`: the package as installed. The full suite is in the repository's tests/."""

from oacbf_sim.scene_file import load_scene
from oacbf_sim.simulator import simulate


def test_the_built_in_scene_is_installed_and_reached():
    assert simulate(load_scene("unicycle")).outcome == "reached"
