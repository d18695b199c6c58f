from dataclasses import replace

import numpy as np
import pytest

from oacbf_adapter.certificate import Search
from oacbf_adapter.methods import make_adapter
from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task
from oacbf_sim.scene_file import load_scene
from oacbf_sim.simulator import controller_for, robot_for, simulate
from oacbf_sim.suites import TUNING_SEED, make_scene

GOAL = Task.waypoints([10, 0], 0.3)


def dense(system, number):
    return make_scene(robot_for(Settings(system=system)), "dense", TUNING_SEED + number)


def decide(settings, x, obstacles):
    controller = controller_for(settings)
    controller.reset()
    return controller, make_adapter(settings, controller)._decide(x, obstacles, GOAL)


@pytest.mark.parametrize("system", ["unicycle", "quad2d", "quad3d", "bicycle"])
def test_a_certified_schedule_holds_for_as_long_as_it_says(system):
    for number in range(4):
        scene, settings = dense(system, number), Settings(system=system)
        x = scene.start_state(robot_for(settings))
        controller, decision = decide(settings, x, scene.obstacles)
        assert decision.verified == "certificate"
        steps = round(decision.valid_for / DT)
        run = controller.rollout(x, scene.obstacles, GOAL, steps, decision.schedule)
        assert run.log["status"].tolist() == [0] * steps


@pytest.mark.parametrize("method", ["oacbf", "oacbf-net"])
def test_nothing_is_called_verified_when_a_crash_is_certain(method):
    wall = Obstacles.checked([(0.8, y, 0.3) for y in np.arange(-2, 2.1, 0.25)])
    decision = decide(Settings(method=method), np.array([0, 0, 0, 1.0]), wall)[1]
    assert (decision.verified, decision.valid_for) == ("none", 0)


def test_a_safe_schedule_beats_a_faster_one_that_fails():
    controller, scene = controller_for(Settings()), dense("unicycle", 0)
    x, discs = np.array([0, 0, 0, 1.0]), Obstacles.checked([(3.5, 0, 1)])
    controller.reset()
    search = Search(controller, x, discs, Task.waypoints(scene.waypoints, 0.3), controller.memory)
    search.consider(Schedule.constant([0.35, 0.35]))
    assert not search.best.safe
    search.consider(careful := Schedule.constant([0.06, 0.06]))
    assert (search.best.schedule, search.best.safe) == (careful, True)


def test_a_schedule_is_still_a_candidate_at_the_step_in_which_its_phase_changes():
    controller, discs = controller_for(Settings()), Obstacles.checked([(5, 0.2, 0.5)])
    controller.reset()
    bold, careful = (Schedule.constant([gain, gain]).first for gain in (0.3, 0.08))
    run = controller.rollout(np.zeros(4), discs, GOAL, 2, Schedule(bold, 2, careful))
    search = Search(controller, run.x, discs, GOAL, run.memory)
    search.consider(due := Schedule(bold, 0, careful))
    assert search.best.safe
    assert search.best.schedule == due


def test_adapting_is_safe_and_faster_than_the_best_fixed_gain():
    scenes = [dense("unicycle", number) for number in range(12)]
    runs = {
        method: [simulate(scene, Settings(method=method)) for scene in scenes]
        for method in ("oacbf", "fixed-best", "fixed-high")
    }
    assert {run.outcome for run in runs["oacbf"]} == {"reached"}
    assert "infeasible" in {run.outcome for run in runs["fixed-high"]}
    times = {method: sum(run.time for run in each) for method, each in runs.items()}
    assert times["oacbf"] < 0.97 * times["fixed-best"]


def test_the_network_saves_most_of_the_rollouts_and_no_time_is_lost():
    scenes = [dense("unicycle", number) for number in range(8)]
    short, full = (
        [simulate(scene, settings) for scene in scenes]
        for settings in (Settings(search_budget=0.2), Settings(method="oacbf-search"))
    )
    assert sum(run.rollout_steps for run in short) < 0.25 * sum(run.rollout_steps for run in full)
    assert sum(run.time for run in short) < 1.02 * sum(run.time for run in full)


def test_the_whole_search_is_made_for_a_robot_that_is_weaker_than_the_network_is_told():
    def steps(authority=1.0):
        controller = controller_for(settings := Settings())
        controller.reset()
        controller.memory["parameters"]["control_max"] *= authority
        discs = Obstacles.checked([(3, 0.1, 0.6)])
        decision = make_adapter(settings, controller)._decide(np.array([0, 0, 0, 1.0]), discs, GOAL)
        controller.reset()
        return decision.steps

    assert steps(authority=0.7) > 3 * steps()


def test_the_vtol_lands_in_the_paper_s_scene_sooner_than_with_a_low_gain():
    scene = load_scene("vtol")
    adapted, low = (
        simulate(scene, scene.settings().updated(method=m)) for m in ("oacbf", "fixed-low")
    )
    assert (adapted.outcome, low.outcome) == ("reached", "reached")
    assert np.hypot(*(adapted.states[-1, :2] - [70, 0.5])) <= 1
    assert adapted.time < 0.9 * low.time


def test_the_bicycle_turns_away_from_two_discs_that_close_in():
    run = simulate(dense("bicycle", 146))
    assert run.outcome == "reached"
    assert np.abs(run.states[:60, 2]).max() > 1


def test_a_widened_search_comes_in_parts_a_step_apart():
    controller = controller_for(settings := Settings(system="bicycle"))
    controller.reset()
    ring = np.exp(2j * np.pi * np.arange(30) / 30)
    closing = Obstacles.checked([(3 * z.real, 3 * z.imag, 0.3, -z.real, -z.imag) for z in ring])
    adapter = make_adapter(settings, controller)
    decision = adapter._decide(np.array([0, 0, 0, 0.2]), closing, GOAL)
    assert decision.verified == "none"
    assert decision.steps < controller.robot.adaptation.search_steps[1] / 2
    assert adapter.period == DT


def test_a_robot_that_its_model_does_not_fit_stays_safe():
    weak = {"radius": 0.38, "limits": {"a": (-0.2, 0.2), "v": (-0.5, 1.4)}}
    for number in range(3):
        run = simulate(replace(dense("unicycle", number), robot=weak, time_limit=25))
        assert set(run.statuses) == {"ok"}
        assert run.clearance > 0
        assert np.abs(run.inputs[:, 0]).max() <= 0.2
        assert "does not fit" in run.notice
