"""What the guard and a footprint cost, on the problems of the same trips."""

from collections.abc import Iterator

from oacbf_controller.config.settings import Settings
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task
from oacbf_sim.simulator import robot_for
from oacbf_sim.speed.figure import Figure, scenes_for
from oacbf_sim.speed.solver import StepProblem, time_call

_REPEATS, _STEPS = 5, 400


def measure(settings: Settings, scenes: int) -> Iterator[Figure]:
    """At the best fixed gain. The rectangle is as long as the disc is wide, and half as wide."""
    size = robot_for(settings).radius
    box = [(size, size / 2), (-size, size / 2), (-size, -size / 2), (size, -size / 2)]
    disc, rectangle = settings.updated(radius=size), settings.updated(footprint=box)
    unguarded = _calls("Call, unguarded", disc.updated(guard=False), scenes)
    guarded = _calls("Call, guarded", disc.updated(guard=True), scenes)
    yield unguarded
    yield guarded.against(unguarded)
    yield _calls("Call, guarded, a rectangle", rectangle.updated(guard=True), scenes).against(
        guarded
    )


def _calls(name: str, settings: Settings, scenes: int) -> Figure:
    robot = robot_for(settings)
    controller, problems = Controller(robot, settings.solver), []
    schedule = Schedule.constant([robot.fixed_best] * robot.tuning.gain_count)
    for scene in scenes_for(robot, settings.system, scenes):
        task = Task.waypoints(scene.waypoints, robot.goal_tolerance)
        problem = StepProblem(scene.start_state(robot), scene.obstacles, task, controller.memory)
        for _ in range(_STEPS):
            run = controller.rollout(*problem[:3], 1, schedule, problem.memory)
            problems.append(problem := StepProblem(run.x, run.obstacles, task, run.memory))
            if run.outcome != "timeout":
                break
    return Figure.of(name, [time_call(controller, each) for each in problems * _REPEATS])
