import runpy
from pathlib import Path

import numpy as np
import pytest

from oacbf_controller.route.maps import load_map
from oacbf_sim.scene_file import load_scene
from oacbf_sim.simulator import simulate

EXAMPLE = Path(__file__).parents[2] / "examples" / "map_trips.py"


@pytest.mark.parametrize("name", ["depot", "tb3_sandbox"])
def test_a_trip_across_a_nav2_map_touches_no_occupied_cell(data_dir, tmp_path, name):
    map_file = data_dir / "data" / "maps" / f"{name}.yaml"
    runpy.run_path(str(EXAMPLE))["main"](map_file, tmp_path, count=1)
    scene = load_scene(tmp_path / f"{name}_00.yaml")
    run = simulate(scene, scene.settings())
    assert run.outcome == "reached"
    assert np.linalg.norm(run.states[-1, :2] - run.states[0, :2]) > 2.5
    assert load_map(map_file).distance(run.states[:, :2]).min() > run.robot.radius
