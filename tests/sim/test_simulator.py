import runpy
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from oacbf_adapter.methods import METHODS
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.runlog import write_log
from oacbf_sim.scene import Scene
from oacbf_sim.scene_file import load_scene, save_scene
from oacbf_sim.simulator import simulate

UTM = np.array([500_000.0, 5_400_000.0])


def scene_of(goal, discs=(), start=(0.0, 0.0), system="unicycle", **more):
    robot = load_robot(system)
    return Scene(
        name="case",
        system=system,
        start={**robot.baselines.suite_start, **dict(zip(robot.position, start, strict=False))},
        waypoints=np.array([[*goal, 0.0][: len(robot.position)]]),
        obstacles=Obstacles.checked(discs),
        **more,
    )


def run_with(scene, method="oacbf", **changes):
    return simulate(scene, scene.settings().updated(method=method, **changes))


AWKWARD = {
    "no obstacles": {"goal": (4, 1)},
    "start at the goal": {"goal": (0, 0), "discs": [(2, 0, 0.5)]},
    "goal behind": {"goal": (-4, 0), "discs": [(2, 0, 0.5)]},
    "obstacle on the line": {"goal": (6, 0), "discs": [(3, 0, 0.5)]},
    "coinciding obstacles": {"goal": (6, 0), "discs": [(3, 0.2, 0.5)] * 3},
    "UTM": {"start": UTM, "goal": np.add(UTM, (6, 0)), "discs": [(*np.add(UTM, (3, 0.2)), 0.5)]},
}


@pytest.mark.parametrize("system", ["unicycle", "quad2d", "quad3d", "bicycle"])
@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_but_legal_scene_is_reached(case, system):
    run = run_with(scene_of(system=system, **AWKWARD[case]))
    assert run.outcome == "reached"
    assert run.clearance > 0
    assert len(run.states) - 1 == len(run.inputs) == len(run.statuses) >= 1


def test_a_goal_500_m_away_is_reached_at_nearly_full_speed():
    run = run_with(scene_of((500, 0), [(250, 0.2, 0.5)], time_limit=700), "fixed-best")
    assert run.outcome == "reached"
    assert run.time < 530


def test_the_run_does_not_depend_on_the_origin_or_on_the_run_before():
    near = scene_of((6, 0), [(3, 0.2, 0.5)])
    first, far, again = (
        run_with(s, "fixed-best") for s in (near, scene_of(**AWKWARD["UTM"]), near)
    )
    np.testing.assert_array_equal(again.states, first.states)
    np.testing.assert_allclose(far.states[:, :2] - UTM, first.states[:, :2], atol=1e-3)


def test_the_time_limit_ends_the_run():
    run = run_with(scene_of((50, 0), time_limit=1.15), "fixed-low")
    assert (run.outcome, run.time) == ("timeout", 1.15)


def test_a_robot_too_fast_to_stop_is_never_reported_ok():
    scene = replace(scene_of((6, 0), [(2.4, 0, 2.0)]), start={"v": 1.0})
    run = run_with(scene)
    assert run.outcome in ("infeasible", "collision")
    assert run.statuses[-1] != "ok"


@pytest.fixture
def room(tmp_path):
    """8 m by 6 m, with a wall across it that leaves a door at the top."""
    image = np.full((60, 80), 254, np.uint8)
    image[20:, 38:42] = 0
    Image.fromarray(image).save(tmp_path / "room.pgm")
    (tmp_path / "room.yaml").write_text(
        "{image: room.pgm, resolution: 0.1, origin: [0, 0, 0], negate: 0, "
        "occupied_thresh: 0.65, free_thresh: 0.25}"
    )
    return tmp_path / "room.yaml"


def test_a_route_leads_through_the_door_of_a_map(room):
    run = run_with(scene_of((6.5, 1.5), start=(1.5, 1.5), map=room, route=True), "fixed-best")
    assert run.outcome == "reached"
    assert run.states[np.abs(run.states[:, 0] - 4) < 0.2, 1].min() >= 4 + run.robot.radius


@pytest.mark.parametrize(
    ("start", "goal", "field"), [((4, 1), (6, 1), "start"), ((2, 1), (4, 1), "waypoints.0")]
)
def test_a_start_or_goal_in_a_wall_is_named(room, start, goal, field):
    with pytest.raises(InputError, match=f"{field}: .*inside a wall"):
        run_with(scene_of(goal, start=start, map=room), "fixed-low")


def test_a_walled_in_goal_ends_at_once_with_no_route():
    ring = [(6 + 1.5 * np.cos(a), 1.5 * np.sin(a), 0.5) for a in np.linspace(0, 6.2, 14)]
    run = run_with(scene_of((6, 0), ring, route=True), "fixed-low")
    assert (run.outcome, run.summary()["why"]) == ("timeout", "no route")
    assert run.time < 1


@pytest.mark.parametrize("system", ["unicycle", "bicycle"])
def test_the_referee_agrees_with_every_method_s_log(system, data_dir, tmp_path):
    judge = runpy.run_path(str(data_dir / "referee.py"))["judge"]
    scene = replace(load_scene(system), time_limit=20.0)
    save_scene(scene, tmp_path / "scene.yaml")
    for method in METHODS:
        if method == "fixed" or not METHODS[method].applies_to(load_robot(system)):
            continue
        run = run_with(scene, method)
        write_log(run, tmp_path / "run.csv")
        verdict = judge(tmp_path / "scene.yaml", tmp_path / "run.csv")
        assert (verdict["outcome"], verdict.get("time")) == (run.outcome, run.time), method
        # Away from contact, the simulator takes the path within a period to be straight.
        assert verdict["min_clearance"] == pytest.approx(run.clearance, abs=5e-3), method
