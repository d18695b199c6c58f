"""The `state` and `obstacles` topics, as the controller and the adapter both read them."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from oacbf_adapter.loop import Loop
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.ros.convert import read_obstacles, seconds, vector
from oacbf_controller.ros.frames import Frames
from oacbf_controller.ros.node import SENSOR, Freshness, NodeOptions, StackNode
from oacbf_controller.route.maps import load_map
from oacbf_controller.solver.native.build import announcing
from oacbf_msgs import msg

SAME_TIME = 1e-6  # s


class WorldOptions(NodeOptions):
    map: str | None = Field(default=None, description="A Nav2 map file, laid out in frame_id")
    source_timeout: float = Field(
        default=0.5, gt=0, description="Age at which an input is stale and the robot brakes, s"
    )
    lockstep: bool = Field(
        default=False, description="Simulation only: every node waits for the others' answers"
    )


class World:
    """The node's loop and the latest obstacles. Each state goes to `on_state`, with its time."""

    def __init__(
        self,
        node: StackNode,
        on_state: Callable[[float, np.ndarray], None],
        on_obstacles: Callable[[], None],
    ) -> None:
        options: WorldOptions = node.options
        self._node, self._lockstep = node, options.lockstep
        self._on_state, self._on_obstacles = on_state, on_obstacles
        self.frames = Frames(node)
        with announcing(node.get_logger().info):
            self.loop = Loop(node.settings, load_map(options.map) if options.map else None)
        self.source = Freshness("obstacles", options.source_timeout)
        self.reset()
        qos = 10 if options.lockstep else SENSOR
        # Subscribed in this order so that, when both are waiting, the obstacles are read first.
        node.listen(msg.Obstacles, "obstacles", self._read_obstacles, qos)
        node.listen(msg.State, "state", self._read_state, qos)

    def reset(self) -> None:
        self._obstacles, self._time = NO_OBSTACLES, -1.0
        self.x: np.ndarray | None = None
        self.source.reset()
        self.frames.reset()
        self.loop.reset()

    def knows(self, time: float) -> bool:
        """Whether the obstacles for that time are in. In real time, any message will do."""
        return abs(time - self._time) < SAME_TIME if self._lockstep else self._time >= 0

    def obstacles(self, time: float) -> Obstacles:
        """The obstacles at that time, without the map's."""
        lapse = time - self._time
        return self._obstacles if abs(lapse) < SAME_TIME else self._obstacles.after(lapse)

    def _read_state(self, message: msg.State) -> None:
        frame, own = message.header.frame_id.lstrip("/"), self._node.options.frame_id
        if frame not in ("", own):
            raise InputError(f"its frame is {frame!r}, and the parameter frame_id is {own!r}")
        self.x = vector(message.values, self.loop.robot.states)
        self._on_state(seconds(message.header.stamp), self.x)

    def _read_obstacles(self, message: msg.Obstacles) -> None:
        obstacles = self.frames.move_obstacles(read_obstacles(message), message.header)
        stamp, now = seconds(message.header.stamp), self._node.now()
        if self._lockstep or self.source.mark(stamp, now):
            self._obstacles, self._time = obstacles, stamp if self._lockstep else stamp or now
            self._on_obstacles()
