"""What a command says, and what callers expect of the guard."""

import copy
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from oacbf import SafetyFilter
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.layout import flat

HOVERCRAFT = Path(__file__).parents[2] / "examples" / "hovercraft.py"
CART = [(0.85, 0.25), (-0.15, 0.25), (-0.15, -0.25), (0.85, -0.25)]
WALL = [(106.0, 0.0, 100.0)]


def drive(
    safety, discs, seconds, start=(0, 0, 0, 0), deliver=lambda u: u, delay=0, push=0.0, **task
):
    """A unicycle. Returns its states and the commands."""
    states, commands, period = [np.array(start, float)], [], safety.robot.period
    for _ in range(round(seconds / period)):
        commands.append(safety.step(x := states[-1], discs, **task))
        a, omega = deliver(commands[-1 - delay].input) if len(commands) > delay else (0, 0)
        run, angle = period * (x[3] + period * (a + push) / 2), x[2] + period * omega / 2
        change = run * math.cos(angle), run * math.sin(angle), period * omega, period * (a + push)
        states.append(x + change)
    return np.array(states), commands


@pytest.mark.parametrize("solver", ["native", "daqp"])
def test_a_robot_that_needs_eight_metres_to_stop_is_stopped_and_told_why(solver):
    limits = {"v": (-2, 2), "a": (-0.25, 0.25), "omega": (-0.02, 0.02)}
    safety = SafetyFilter("unicycle", method="fixed-high", guard=True, limits=limits, solver=solver)
    discs = [(-3, 0, 1), (108.6, 0, 100)]
    states, commands = drive(
        safety, discs, 9 if solver == "native" else 0.5, (0, 0, 0, 2), goal=(20, 0)
    )
    assert np.hypot(states[:, 0] - 108.6, states[:, 1]).min() > 100.3
    assert {command.safe_for for command in commands} == {math.inf}
    assert (commands[0].obstacle, commands[0].reason) == (None, "")
    assert (commands[8].obstacle, "guard" in commands[8].reason) == (1, True)


@pytest.mark.parametrize("system", ["unicycle", "omni", "bicycle", "quad2d"])
def test_both_engines_guard_alike(system):
    rng, guarded = np.random.default_rng(0), 0
    shape = {"footprint": CART} if system == "omni" else {}
    filters = [
        SafetyFilter(system, solver=s, method="fixed-high", guard=True, reserve=0.2, **shape)
        for s in ("native", "daqp")
    ]
    robot = filters[0].robot
    for _ in range(40):
        x = robot.state(
            **{name: rng.uniform(*span) for name, span in robot.training.starts.items()}
        )
        discs = rng.uniform((0.7, -1, 0, -0.5, -0.5), (1.6, 1, 0.4, 0.5, 0.5), (8, 5))
        discs[:, 3:] *= rng.random((8, 1)) < 0.1
        u, answers = rng.uniform(robot.input_min, robot.input_max), []
        for safety in filters:
            safety.reset()
            controller = safety._loop.controller
            controller.engine.input[:] = u
            controller.engine.guard(x, Obstacles(discs), 0)
            answers.append([*controller.engine.input, *controller.memory["answer"].item()])
        assert answers[0] == pytest.approx(answers[1], abs=1e-6)
        guarded += answers[0][-1]
    assert 0 < guarded < 40


def test_a_long_robot_turns_only_as_far_as_its_corner_allows():
    safety = SafetyFilter("unicycle", footprint=CART, method="fixed-high", guard=True)
    states, _ = drive(safety, [(0, 100.6, 100)], 5, desired=(0, 0.5))
    corner = states[:, 1] + 0.85 * np.sin(states[:, 2]) + 0.25 * np.cos(states[:, 2])
    assert 0.55 < corner.max() < 0.6


def test_a_robot_with_no_backup_and_a_mover_each_get_a_finite_promise():
    assert SafetyFilter(HOVERCRAFT).step([0, 0, 0, 1, 0], WALL, goal=(3, 0)).safe_for == 4
    command = SafetyFilter("unicycle").step([0, 0, 0, 0], [(5, 0, 0.2, -1, 0)], goal=(0, 5))
    assert command.safe_for == pytest.approx(4.5 / (1 + 1 + 0.3), abs=0.05)
    assert command.verified == "certificate"
    assert SafetyFilter("unicycle", guard=False).step([0, 0, 0, 0], [], goal=(3, 0)).safe_for == 0


def test_backups_are_not_inherited_by_a_robot_with_other_dynamics(tmp_path):
    (file := tmp_path / "icy.py").write_text(
        "from oacbf_controller.robots.unicycle import Unicycle\n"
        "class Icy(Unicycle):\n"
        "    name = 'icy'\n"
        "    def dynamics(self, x, u):\n"
        "        return super().dynamics(x, u._replace(a=u.a / 2))\n"
    )
    safety = SafetyFilter(file, method="fixed-best", guard=True, solver="daqp")
    assert safety.step([0, 0, 0, 0.5], [], goal=(3, 0)).safe_for == 4


@pytest.mark.parametrize("solver", ["native", "daqp"])
@pytest.mark.parametrize("task", [{"goal": (5, 0)}, {"velocity": (0.5, 0)}], ids=str)
def test_a_state_outside_its_limits_or_inside_an_obstacle_is_never_ok(solver, task):
    safety = SafetyFilter("unicycle", method="fixed-best", solver=solver)
    fast = safety.step([0, 0, 0, 1.001], [], **task)
    assert (fast.status, fast.input[0] < 0, "v is outside" in fast.reason) == (
        "infeasible",
        True,
        True,
    )
    inside = safety.step([0, 0, 0, 0], [(9, 9, 1), (-0.7, 0, 0.5)], **task)
    assert (inside.status, inside.obstacle, inside.safe_for) == ("unsafe", 1, 0)


@pytest.mark.parametrize("period", [0.01, 0.05, 0.2])
def test_at_any_period_it_passes_a_disc_rests_at_its_goal_and_keeps_to_a_fence(period):
    safety = SafetyFilter(
        "unicycle", period=period, limits={"x": (-1, 6)}, method="fixed-best", guard=True
    )
    states, commands = drive(safety, [(2.5, 0.1, 0.4)], 15, goal=(5, 0))
    assert {command.status for command in commands} == {"ok"}
    assert math.dist(states[round(9 / period), :2], (5, 0)) < 0.3
    assert np.ptp(states[-round(2 / period) :], axis=0).max() < 1e-3
    states, commands = drive(safety, [], 8, (4, 0, 0, 0), velocity=(1, 0))
    assert 5.8 < states[:, 0].max() <= 6
    assert "limit" in commands[-1].reason


@pytest.mark.parametrize(
    ("system", "settings"),
    [
        ("unicycle", {"route": True, "estimate_mismatch": True}),
        ("unicycle", {"method": "barriernet"}),
        (HOVERCRAFT, {}),
    ],
    ids=["route", "barriernet", "file"],
)
def test_a_copy_carries_on_identically(system, settings):
    safety = SafetyFilter(system, **settings)

    def steps(twin, first):
        states = (twin.robot.state(x=0.02 * k, theta=0.01 * k) for k in range(first, first + 12))
        return [twin.step(x, [(2, 0.2, 0.5)], goal=(5, 0)) for x in states]

    steps(safety, 0)
    twins = [copy.deepcopy(safety), pickle.loads(pickle.dumps(safety)), safety]
    runs = [pickle.loads(pickle.dumps(steps(twin, 12))) for twin in twins]
    first, *others = ([(*c.input, c.gains, c.safe_for, c.reason) for c in run] for run in runs)
    assert others == [first, first]


@pytest.mark.parametrize(
    ("plant", "remedy", "word"),
    [
        ({"deliver": lambda u: u * (0.7 if u[0] < 0 else 1)}, {"reserve": 0.35}, "guard"),
        (
            {"deliver": lambda u: u / 2},
            {"estimate_mismatch": True},
            "50 % of its effect; lower limits.a",
        ),
        ({"delay": 6}, {"estimate_mismatch": True}, "delay of 0.30 s"),
        ({"push": 0.2}, {"estimate_mismatch": True}, "pushes v by +0.2"),
    ],
    ids=["brakes", "motors", "delay", "slope"],
)
def test_a_robot_that_is_not_as_described_hits_a_wall_unless_it_is_allowed_for(plant, remedy, word):
    def approach(**settings):
        limits = {"omega": (-0.01, 0.01)}
        safety = SafetyFilter(
            "unicycle", method="fixed-high", guard=True, limits=limits, **settings
        )
        states, commands = drive(safety, WALL, 14, goal=(20, 0), **plant)
        return states[:, 0].max(), " ".join(command.reason for command in commands)

    assert approach()[0] > 5.7
    furthest, said = approach(**remedy)
    assert 5.5 < furthest < 5.7
    assert word in said


def test_a_sound_robot_with_noisy_states_is_not_accused():
    safety, rng, x = (
        SafetyFilter("unicycle", estimate_mismatch=True),
        np.random.default_rng(0),
        np.zeros(4),
    )
    for step in range(300):
        seen = x + rng.normal(0, 0.003, 4)
        a, omega = safety.step(seen, [], velocity=(0.5 + 0.4 * math.sin(step / 15), 0.3)).input
        x += 0.05 * np.array([x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), omega, a])
    assert safety._loop.mismatch.findings() == []


def test_a_step_s_allowance_covers_a_body_that_swings_out_and_back():
    nose = [(0.8, 0.1), (-0.2, 0.1), (-0.2, -0.1), (0.8, -0.1)]
    controller = SafetyFilter("quad2d", method="fixed-best", period=0.1, footprint=nose)
    controller = controller._loop.controller
    x, u = np.array([0, 0, 0, 3, 0, 0.9]), np.array([2.5, 5.5])  # 18 rad/s^2 against the turn
    after = controller.advance(x, u)
    said = controller.problem.functions["swept_features"](
        x, after, u, [0, 0.1, 0, 0], flat(controller.problem.parameters)
    )[1]
    assert after[2] == pytest.approx(0, abs=1e-6)
    assert float(said[0]) >= 0.8 * 0.9**2 / (2 * 18)


@pytest.mark.parametrize("solver", ["native", "daqp"])
def test_it_goes_on_past_a_walker_in_whose_way_any_early_stop_would_be(solver):
    safety = SafetyFilter("unicycle", method="fixed", alpha=0.9, guard=True, solver=solver)
    command = safety.step([0, 0, 0, 1], [(0.8, -2.8, 0.25, 0, 1.3)], velocity=[1, 0])
    assert command.input == pytest.approx([0, 0], abs=0.01)
    assert not command._guarded


def test_when_nothing_is_safe_it_does_what_holds_for_the_largest_stray():
    safety, x = SafetyFilter("unicycle", radius=0.3), np.array([0, 0, 0, 1.0])
    for step in range(60):
        walker = np.array([2.6, 1.3]) - 0.04 * step
        assert math.dist(walker, x[:2]) > 0.55
        a, omega = safety.step(x, [(*walker, 0.25, -0.8, -0.8)], (9, 0)).input
        x += 0.05 * np.array([x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), omega, a])
