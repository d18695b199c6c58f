"""The simulator node: a command in, the next state out."""

import json
import math
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from pydantic import Field
from rosgraph_msgs.msg import Clock

from oacbf_adapter.ros.goals import read_points
from oacbf_bridge.ros.display import Display
from oacbf_bridge.view.picture import Sight
from oacbf_bridge.view.server import LiveView
from oacbf_controller.config.files import write_atomically
from oacbf_controller.errors import unknown
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.ros import convert
from oacbf_controller.ros.frames import Frames
from oacbf_controller.ros.node import ERROR, OK, WARN, NodeOptions, StackNode
from oacbf_controller.solver.command import ANSWERS
from oacbf_controller.solver.command import Command as Applied
from oacbf_controller.solver.controller import Controller
from oacbf_msgs.msg import Alpha, Command, ControllerStatus, Obstacles, Safety, State
from oacbf_sim.ros.poses import Transforms, odometry
from oacbf_sim.scene_file import load_scene
from oacbf_sim.simulator import Simulation, as_discs
from oacbf_sim.watching import Trail, obey

_DRAWN_WALLS = 3.0  # m round the robot
_SLIP = 1.0  # s that the clock waits for a late command, before the last one is held instead
_SETTLE = 2.0  # s that the start waits for an adapter to appear, or for braking to end
_ASK_AGAIN = 0.2  # s between repeats of an unanswered state in lockstep


class SimulatorOptions(NodeOptions):
    scene: str | None = Field(default=None, description="A scene file; by default the system's own")
    lockstep: bool = Field(default=False, description="Step as soon as, and only when, commanded")
    real_time_factor: float = Field(
        default=1.0, ge=0.01, le=100, description="Simulated seconds in a real one"
    )
    view: bool = Field(default=False, description="Serve the live view on 127.0.0.1")
    member: str | None = Field(default=None, description="Which of the scene's robots this is")
    result_file: str | None = Field(
        default=None, description="Private: how `oacbf up` gets the run"
    )


class SimulatorNode(StackNode[SimulatorOptions]):
    """Time stands at 0 until the controller answers. The first trip is judged and recorded."""

    def __init__(self) -> None:
        super().__init__("simulator", SimulatorOptions)
        self._scene = scene = load_scene(self.options.scene or self.settings.system)
        members = {each.member: each for each in scene.members()}
        if (self.options.member or "") not in members:
            raise unknown("member", self.options.member or "", members)
        self._scene = scene = members.pop(self.options.member or "")
        given = self.settings.model_dump(exclude_unset=True, exclude={"system"})
        self.settings = scene.settings().updated(**given)
        self._robot = robot = load_robot(self.settings)
        self._world = Simulation(
            scene, Controller(robot, self.settings.solver), self.settings.method
        )
        self._before, self._goals = self._world.x, scene.waypoints
        self._frames, self._transforms, self._trail = Frames(self), Transforms(self), Trail(robot)
        view = LiveView(scene.name, takes_orders=True) if self.options.view else None
        self._display = Display(self, robot, view)

        self._command: Command | None = None
        self._answered = self._late = self._adapter_heard = False
        self._sent_at = perf_counter()
        self._first_answer = math.inf
        self._status = ControllerStatus()
        self._said: dict[int, dict[str, object]] = {}  # with each step's command
        self._latencies: list[float] = []

        kinds = {"/clock": Clock, "obstacles": Obstacles, "state": State}
        kinds |= {"odom": Odometry} | ({"goal_pose": PoseStamped} if view else {})
        self._out = {topic: self.create_publisher(kind, topic, 10) for topic, kind in kinds.items()}
        self.listen(ControllerStatus, "controller/status", self._on_status)
        self.listen(Safety, "controller/safety", self._on_safety)
        self.listen(Command, "command", self._on_command)
        self.listen(Alpha, "alpha", self._on_alpha)
        self.listen(PoseStamped, "goal_pose", self._on_goal)
        self._peers = {name: (-math.inf, each.start_state(robot)) for name, each in members.items()}
        """The time and the state that each other robot's simulator last published."""
        beside = self.get_namespace().rpartition("/")[0]
        for name in members:
            self.listen(State, f"{beside}/{name}/state", partial(self._on_peer, name))
        self._see_peers()
        period = (
            _ASK_AGAIN
            if self.options.lockstep
            else self._robot.period / self.options.real_time_factor
        )
        self._timer = self.create_timer(period, self._tick, clock=self.wall_clock)

    def _on_command(self, command: Command) -> None:
        convert.vector(command.input, self._robot.inputs)
        self._command = command
        if self._answered and self._world.steps:
            return
        if command.header.stamp == convert.to_stamp(self._world.time):
            self._answered = True
            self._first_answer = min(self._first_answer, perf_counter())
            if self._world.steps and not self._world.run.ended:
                self._latencies.append(1e6 * (perf_counter() - self._sent_at))
            if (self.options.lockstep or self._late) and self._may_step():
                self._timer.reset()
                self._step(command.status)

    def _on_status(self, status: ControllerStatus) -> None:
        self._status = status

    def _on_safety(self, message: Safety) -> None:
        if not self._world.run.ended:
            said = {name: getattr(message, name) for name in ANSWERS}
            said |= {"obstacle": None if message.obstacle < 0 else message.obstacle}
            step = round(convert.seconds(message.header.stamp) / self._robot.period)
            self._said[step] = said | {"_guarded": message.guarded}

    def _on_peer(self, name: str, state: State) -> None:
        x = convert.vector(state.values, self._robot.states)
        self._peers[name] = convert.seconds(state.header.stamp), x
        if (
            (self.options.lockstep or self._late)
            and self._answered
            and self._command
            and self._may_step()
        ):
            self._timer.reset()
            self._step(self._command.status)

    def _see_peers(self) -> None:
        times, states = zip(*self._peers.values(), strict=True) if self._peers else ((), ())
        lapses = np.nan_to_num(self._world.time - np.array(times), posinf=0.0)
        self._world.others = as_discs(self._robot, states).after(lapses[:, None])

    @property
    def _is_ahead(self) -> bool:
        """Whether another robot has yet to reach this one's time. The fleet keeps one pace."""
        return any(time < self._world.time - 1e-6 for time, _ in self._peers.values())

    def _on_alpha(self, _: Alpha) -> None:
        self._adapter_heard = True

    def _on_goal(self, goal: PoseStamped) -> None:
        points = read_points([goal], self._robot, self._world.x)
        matrix, size = self._frames.matrix(goal.header.frame_id), points.shape[1]
        self._goals = points @ matrix[:size, :size].T + matrix[:size, 3]

    def _may_step(self) -> bool:
        if self._is_ahead:
            return False
        if self._world.steps or self._command is None:
            over = self.options.lockstep and self._world.run.ended and not self._peers
            return bool(self._world.steps) and not over
        settled = perf_counter() - self._first_answer > _SETTLE
        if self._command.status == "braking":
            return settled
        return self._adapter_heard or (settled and not self.count_publishers("alpha"))

    def _tick(self) -> None:
        if self._answered and self._command and self._may_step():
            self._step(self._command.status)
        elif (
            self._world.steps
            and not (self.options.lockstep or self._answered or self._is_ahead)
            and perf_counter() - self._sent_at > _SLIP
        ):
            self.report("command", "no command in time; holding the last input", lasts=1)
            self._step("late")
        else:
            self._late = bool(self._world.steps)
            self._publish()

    def _step(self, status: str) -> None:
        assert self._command is not None
        robot, world, recording = self._robot, self._world, not self._world.run.ended
        u = np.clip(self._command.input, robot.input_min, robot.input_max)
        self._before, self._answered, self._late = world.x, False, False
        world.advance(Applied(u, tuple(self._command.gains), status), self._status.solve_time)
        self._see_peers()
        self.report("collision", "the robot is in collision" if world.gap < 0 else None, ERROR)
        self.values.update(time=f"{world.time:.2f}", clearance=f"{world.gap:.3f}")
        self._trail.extend(world.x)
        if recording:
            world.run.judge()
        if recording and world.run.ended:
            self._finish(status)
        self._publish(first=True)

    def _finish(self, status: str) -> None:
        run = self._world.run
        if run.outcome == "infeasible":
            run.why = (
                f"no command within {_SLIP:g} s"
                if status == "late"
                else self._status.detail or None
            )
        if self.options.result_file:
            result = {**vars(run), "scene": None, "robot": None, "latency_us": self._latencies}
            result["_contacts"] = run.contacts
            result["said"] = [self._said.get(step, {}) for step in range(len(run.commands))]
            write_atomically(Path(self.options.result_file), json.dumps(result, default=list))
        else:
            text = f"{run.outcome} at {run.time:.2f} s, least clearance {run.clearance:.3f} m"
            self.report("trip", text, OK if run.outcome == "reached" else WARN, lasts=5)

    def _publish(self, first: bool = False) -> None:
        """Publish the present step, for the first time or again for a node that missed it."""
        header, out = self.header(self._world.time), self._out
        out["/clock"].publish(Clock(clock=header.stamp))
        out["obstacles"].publish(convert.obstacles_message(header, self._world.obstacles))
        state = convert.state_message(header, self._world.x)
        if first:
            self._sent_at = perf_counter()
        out["state"].publish(state)
        world = self._world
        if out["odom"].get_subscription_count() or self._transforms.wanted:
            out["odom"].publish(
                pose := odometry(header, self._robot, world.x, self._before, self._robot.period)
            )
            self._transforms.send(pose)
        self._display.show(header, self._sight, self._scene.obstacles.after(world.time))
        if (
            self._display.view
            and (goal := obey(self._display.view, self._scene, world.time)) is not None
        ):
            message = PoseStamped(header=header)
            message.pose.position.x, message.pose.position.y = goal[:2].tolist()
            out["goal_pose"].publish(message)

    def _sight(self) -> Sight:
        grid, x, seen = self._scene.grid, self._world.x, self._world.obstacles
        seen = seen + grid.near(x, _DRAWN_WALLS) if grid else seen
        return Sight(x, seen, goals=self._goals, trail=self._trail.places)
