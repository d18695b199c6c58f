import numpy as np
import pytest
from scipy.spatial.distance import pdist

from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.suites import make_scene


@pytest.mark.parametrize(
    ("suite", "start", "goal", "counts", "low", "high"),
    [
        ("paper", (2.5, 2), (9.5, 2), range(2, 10), (0.5, 0.5, 0.2), (7.5, 3.5, 0.4)),
        ("dense", (0, 0), (10, 0), range(10, 17), (1.5, -3, 0.2), (8.5, 3, 0.6)),
    ],
)
def test_scenes_meet_the_suite_s_definition(suite, start, goal, counts, low, high):
    robot = load_robot("unicycle")
    scenes = [make_scene(robot, suite, seed) for seed in range(80)]
    assert {len(scene.obstacles) for scene in scenes} == set(counts)
    for scene in scenes:
        centres, radii = scene.obstacles.rows[:, :2], scene.obstacles.rows[:, 2]
        assert scene.start_state(robot).tolist() == [*start, 0, 0]
        assert scene.waypoints.tolist() == [list(goal)]
        assert ((scene.obstacles.rows[:, :3] >= low) & (scene.obstacles.rows[:, :3] <= high)).all()
        assert not scene.obstacles.rows[:, 3:].any()
        for end in (start, goal):
            assert (np.linalg.norm(centres - end, axis=1) - radii).min() >= 1 - 1e-9
        sums = (radii[:, None] + radii)[np.triu_indices(len(radii), 1)]
        assert (pdist(centres) - sums).min() >= 0.85 - 1e-9


def test_moving_discs_leave_the_start_alone_at_first():
    robot = load_robot("bicycle")
    for seed in range(40):
        scene = make_scene(robot, "dense", seed)
        discs = scene.obstacles.rows
        speeds = np.linalg.norm(discs[:, 3:], axis=1)
        assert scene.start["v"] == 0.2
        assert speeds.min() >= 0.099 and speeds.max() <= 0.501
        tracks = discs[:, :2] + np.linspace(0, 3, 61)[:, None, None] * discs[:, 3:]
        assert (np.linalg.norm(tracks, axis=2) - discs[:, 2]).min() >= 1 - 1e-9


def test_a_seed_gives_every_robot_the_same_discs():
    flat, flying = (make_scene(load_robot(name), "dense", 7) for name in ("bicycle", "quad3d"))
    np.testing.assert_array_equal(flat.obstacles.rows[:, :3], flying.obstacles.rows[:, :3])
    assert flying.waypoints.tolist() == [[10, 0, 0]]


def test_an_unknown_suite_is_refused():
    with pytest.raises(InputError, match="did you mean 'dense'"):
        make_scene(load_robot("unicycle"), "dens", 0)
