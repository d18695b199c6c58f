"""The controller against mathematics written out again here, and against the other solvers."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import DT
from oacbf_controller.robots.loading import SYSTEMS, load_robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.problem import CONSTANTS
from oacbf_controller.solver.schedule import Phase, Schedule
from oacbf_controller.solver.task import Task

DISCS = Obstacles.checked([[2.5, 0.4, 0.5, 0, 0], [4.5, -1.0, 0.4, 0, 0.05]])
GOAL = Task.waypoints([6, 0], 0.3)
SOLVERS = ("native", "daqp", "osqp", "ipopt")


@cache
def _built(system, solver, **changes):
    return Controller(load_robot(Settings(system=system, **changes)), solver)


def make(system="unicycle", solver="native", gain=None, **changes):
    controller = _built(system, solver, **changes)
    controller.reset()
    robot = controller.robot
    controller.offer(Schedule.constant([gain or robot.fixed_best] * robot.tuning.gain_count))
    return controller


def distance_chain(controller, x, u, gains, discs):
    """The last barrier of the sampled-data chain, from the plant's own motion."""
    robot, values = controller.robot, []
    for k in range(robot.tuning.order + 1):
        offsets = x[:2] - discs[:, :2] - k * DT * discs[:, 3:]
        values.append((offsets**2).sum(axis=1) - (discs[:, 2] + robot.radius + robot.margin) ** 2)
        x = controller.advance(x, u)
    values = np.array(values)
    for gain in np.resize(gains, robot.tuning.order):
        values = (values[1:] - (1 - gain) * values[:-1]) / DT
    return values[0]


def parabolic_chain(controller, x, u, gains, discs):
    """h' + gain h of the Dynamic Parabolic CBF, by central differences."""

    def barrier(seconds):
        ahead, left = np.exp(1j * x[2]), 1j * np.exp(1j * x[2])
        place = complex(*x[:2]) + seconds * x[3] * (ahead + u[1] * left)
        velocity = (x[3] + seconds * u[0]) * np.exp(1j * (x[2] + seconds * x[3] * u[1] / 0.2))
        offset = (discs[:, :2] + seconds * discs[:, 3:]) @ [1, 1j] - place
        seen = (discs[:, 3:] @ [1, 1j] - velocity) * np.abs(offset) / offset
        radius = 1.05 * (discs[:, 2] + 0.32)
        squared = np.abs(offset) ** 2 - radius**2
        tangent = np.sign(squared) * np.sqrt(np.abs(squared) * (1.05**2 - 1)) / radius
        return seen.real + tangent * (0.5 * seen.imag**2 / np.abs(seen) + 1)

    return (barrier(1e-6) - barrier(-1e-6)) / 2e-6 + gains[0] * barrier(0)


@pytest.mark.parametrize(
    ("system", "solver"),
    [*((name, "native") for name in SYSTEMS), ("unicycle", "daqp"), ("bicycle", "osqp")],
)
def test_ok_means_within_the_limits_and_every_barrier_met(system, solver):
    statuses = []

    @settings(max_examples=150 if solver == "native" else 40, derandomize=True, deadline=None)
    @given(st.integers(0, 2**32), st.integers(1, 60), st.booleans())
    def check(seed, count, has_goal):
        rng, robot = np.random.default_rng(seed), make(system, solver).robot
        controller = make(system, solver, np.exp(rng.uniform(*np.log(robot.tuning.gain_range))))
        x = robot.state(**{n: rng.uniform(*span) for n, span in robot.training.starts.items()})
        places = (0.7 + rng.exponential(6, count)) * np.exp(2j * np.pi * rng.random(count))
        discs = rng.uniform([0, 0, 0, -0.1, -0.1], [0, 0, 0.5, 0.1, 0.1], (count, 5))
        discs[:, :2] = x[:2] + np.column_stack([places.real, places.imag]) * robot.radius / 0.3
        task = Task.waypoints(x[:2] + rng.normal(0, 5, 2), 0.3)
        if not has_goal:
            task = Task.input(rng.uniform(2 * robot.input_min, 2 * robot.input_max))
        u, gains, status = controller.step(x, Obstacles(discs), task)
        statuses.append(status)
        assert (robot.input_min <= u).all()
        assert (u <= robot.input_max).all()
        if status == "ok":
            chain = parabolic_chain if system == "bicycle" else distance_chain
            # The VTOL's controller predicts with faded air forces and a single step.
            slack = {"bicycle": 1e-3, "vtol": 0.3}.get(system, 1e-6)
            assert chain(controller, x, u, gains, discs).min() > -slack

    check()
    assert 0.2 < statuses.count("ok") / len(statuses) < 1


@pytest.mark.parametrize(
    ("system", "solver"),
    [
        *(("unicycle", solver) for solver in SOLVERS[1:]),
        *((system, "ipopt") for system in ("quad2d", "quad3d", "bicycle")),
    ],
)
def test_the_compiled_solver_makes_the_trip_of_the_reference(system, solver):
    runs = []
    for name in ("native", solver):
        controller = make(system, name)
        robot = controller.robot
        schedule = Schedule.constant([robot.fixed_best] * robot.tuning.gain_count)
        runs.append(
            controller.rollout(
                robot.state(**robot.baselines.suite_start), DISCS, GOAL, 400, schedule
            )
        )
    assert [run.outcome for run in runs] == ["reached"] * 2
    assert len(runs[0].log) == pytest.approx(len(runs[1].log), rel=0.02)
    shared = min(len(run.states) for run in runs)
    assert runs[0].states[:shared, :2] == pytest.approx(runs[1].states[:shared, :2], abs=0.08)


@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_a_detour_turns_the_aim_until_its_phase_ends(solver):
    schedule = Schedule(Phase((1.0,), detour=np.pi / 2), 20, Phase((1.0,)))
    run = make("bicycle", solver).rollout(
        np.array([0, 0, 0, 1.0]), NO_OBSTACLES, GOAL, 300, schedule
    )
    assert run.states[20, 2] == pytest.approx(np.pi / 2, abs=0.3)
    assert run.outcome == "reached"


def test_a_rollout_equals_stepping_and_leaves_the_controller_alone():
    controller, x, discs = make(), np.zeros(4), DISCS
    run = controller.rollout(x, discs, GOAL, 60, Schedule.constant([0.09, 0.09]))
    assert not controller.memory["plan"].any()
    for expected in run.log["input"]:
        u = controller.step(x, discs, GOAL).input
        assert u == pytest.approx(expected, abs=1e-9)
        x, discs = controller.advance(x, u), discs.after(DT)


@pytest.mark.parametrize("solver", SOLVERS)
def test_too_fast_to_brake_evades_says_so_and_then_works_as_before(solver):
    expected = make(solver=solver).step(np.zeros(4), DISCS, GOAL)
    controller, wall = make(solver=solver), [(0.9, y, 0.3) for y in np.arange(-1, 1.1, 0.5)]
    command = controller.step(
        np.array([0, 0, 0, 1.0]), Obstacles.checked(wall), Task.input([0.5, 0])
    )
    assert command.status == "infeasible"
    assert command.input[0] == -0.5
    after = controller.step(np.zeros(4), DISCS, GOAL)
    assert after.status == "ok"
    assert after.input == pytest.approx(expected.input, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_a_search_cut_short_is_ok_only_if_the_barriers_hold(solver, monkeypatch):

    monkeypatch.setitem(CONSTANTS, "ITERATIONS", 0)
    controller, statuses = Controller(load_robot("unicycle"), solver), set()
    for speed in np.linspace(0, 1, 11):
        controller.reset()
        controller.offer(Schedule.constant([0.05, 0.05]))
        x = np.array([0, 0, 0, speed])
        u, gains, status = controller.step(x, DISCS, GOAL)
        statuses.add(status)
        assert np.abs(u).max() <= 0.5
        assert status != "ok" or distance_chain(controller, x, u, gains, DISCS.rows).min() >= 0
    assert "ok" in statuses


def test_the_heading_turns_the_short_way_through_pi():
    task, x = Task.waypoints([-5, -1], 0.3), np.array([0, 0, 3.0, 0.5])
    run = make().rollout(x, NO_OBSTACLES, task, 300, Schedule.constant([0.1, 0.1]))
    wrapped = make().rollout(
        x - [0, 0, 2 * np.pi, 0], NO_OBSTACLES, task, 300, Schedule.constant([0.1, 0.1])
    )
    assert run.outcome == "reached"
    assert run.log["input"][0, 1] > 0
    assert wrapped.log["input"] == pytest.approx(run.log["input"], abs=1e-6)


def test_an_overlap_is_never_ok():
    assert make().step(np.zeros(4), Obstacles.checked([(0.2, 0, 0.3)]), GOAL).status != "ok"


def test_a_gain_whose_set_does_not_hold_the_state_is_not_taken():
    controller, x = make(gain=0.1), np.array([0, 0, 0, 1.0])
    controller.step(x, DISCS, GOAL)
    controller.offer(Schedule.constant([0.01, 0.01]))
    assert controller.step(x, DISCS, GOAL)[1:] == ((0.1, 0.1), "ok")


def test_the_one_obstacle_in_the_way_counts_among_ten_thousand():
    far = np.random.default_rng(0).uniform([-50, 15, 0.1, 0, 0], [50, 90, 0.5, 0, 0], (10_000, 5))
    schedule = Schedule.constant([0.1, 0.1])
    runs = [
        make().rollout(np.zeros(4), discs, GOAL, 300, schedule)
        for discs in (DISCS, Obstacles(np.vstack([far[:7000], DISCS.rows, far[7000:]])))
    ]
    assert runs[1].states == pytest.approx(runs[0].states, abs=1e-6)


@pytest.mark.parametrize(
    ("system", "changes", "gain"),
    [
        ("unicycle", {"controller": "qp"}, 1.0),
        ("unicycle", {"construction": "infimum"}, 0.1),
        ("unicycle", {"order": 3}, 0.2),
        ("quad3d", {"order": 1, "gain_range": (0.01, 0.99)}, 0.03),
    ],
    ids=str,
)
def test_the_other_barriers_arrive_clear_of_the_discs(system, changes, gain):
    controller = make(system, **changes)
    schedule = Schedule.constant([gain] * controller.robot.tuning.gain_count)
    run = controller.rollout(controller.robot.state(), DISCS, GOAL, 1000, schedule)
    assert run.outcome == "reached"
    assert run.clearance > 0


@pytest.mark.parametrize("solver", ["native", "daqp"])
def test_the_first_gain_is_raised_until_the_problem_is_feasible(solver):
    x, disc = np.array([0, 0, 0, 1.0]), Obstacles.checked([(1.8, 0, 0.5)])
    controller = make(solver=solver)
    lowest = next(
        gain
        for gain in controller.problem.first_gains
        if controller.engine.in_inner_set(x, disc, np.array([[gain, gain]]))[0]
    )
    assert make(solver=solver, gain=lowest).step(x, disc, GOAL).status != "ok"
    controller.reset()
    command = controller.step(x, disc, GOAL)
    assert command.status == "ok"
    assert command.gains[0] > lowest


def test_a_slow_turner_does_not_orbit_a_goal_inside_its_turning_circle():
    controller = Controller(load_robot(Settings(limits={"omega": (-0.3, 0.3)})))
    run = controller.rollout(
        np.array([0, 0, 0, 1.0]), NO_OBSTACLES, Task.waypoints([2.5, 3], 0.3), 200
    )
    assert run.outcome == "reached"
    assert run.x[2] < 2


@pytest.mark.parametrize("solver", ["native", "daqp"])
def test_a_foreseen_velocity_is_kept_where_no_input_meets_the_barriers(solver):
    controller = Controller(load_robot(Settings(guard=True)), solver)
    x, runner = np.zeros(4), Obstacles.checked([(1.6, 0.1, 0.25, -2, 0)])
    turns = []
    for ask in (Task.changed, Task.foreseen):
        controller.reset()
        controller.offer(Schedule.constant([0.1, 0.1]))
        command = controller.step(x, runner, ask(Task.velocity([0, 0]), [0.0, 0.3]))
        assert command.status == "infeasible"
        turns.append(command.input)
    assert turns[0][0] < -0.4
    assert turns[1] == pytest.approx([0, 0.3])
