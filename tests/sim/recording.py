"""Records a simulated drive as a bag, with faults. `python tests/sim/recording.py OUT SECONDS`"""

import math
import sys
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.lidar import cast

EPOCH, TICK = 1.7e9, 0.01
ROOM = [
    (1005, 0, 1000),
    (-1004, 0, 1000),
    (0, 1005.5, 1000),
    (0, -1002.5, 1000),
    (0, 1.5, 0.2),
    (3.8, 4, 0.4),
]


def laps(time):
    """Round the post at (0, 1.5), with a stop every 8 s."""
    speed = (0.0, 0.6, 0.6, 0.3, 0.6, 0.6, 0.6, 0.0)[int(time % 8)]
    return speed, speed / 1.5


class Recorder:
    """Writes messages by their types' names, in a ROS 1 bag if the path ends in .bag."""

    def __init__(self, path, storage="sqlite3", compression=None):
        self.ros1, self._topics = path.suffix == ".bag", {}
        self.store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_JAZZY)
        if self.ros1:
            self.store.register(
                get_types_from_msg(
                    "geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"
                )
            )
            self.writer = rosbag1.Writer(path)
            self.writer.chunk_threshold = 50_000
            if compression:
                self.writer.set_compression(self.writer.CompressionFormat[compression])
        else:
            self.writer = rosbag2.Writer(
                path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
            )
            if compression:
                self.writer.set_compression(
                    rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
                )

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, time, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(round((EPOCH + time) * 1e9), 10**9))
        return self.make("std_msgs/Header", *[0] * self.ros1, stamp, frame)

    def twist(self, speed, rate):
        parts = (
            self.make("geometry_msgs/Vector3", *each) for each in ((speed, 0, 0), (0, 0, rate))
        )
        return self.make("geometry_msgs/Twist", *parts)

    def turn(self, yaw):
        return self.make("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))

    def odometry(self, time, place, yaw, speed, rate):
        pose = self.make(
            "geometry_msgs/Pose",
            self.make("geometry_msgs/Point", place.real, place.imag, 0),
            self.turn(yaw),
        )
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        twist = self.make(
            "geometry_msgs/TwistWithCovariance", self.twist(speed, rate), np.zeros(36)
        )
        return self.make("nav_msgs/Odometry", self.header(time, "odom"), "base_link", pose, twist)

    def scan(self, time, frame, ranges, first, step, reach):
        angles = first, first + step * (len(ranges) - 1), step
        values = ranges.astype(np.float32), np.zeros(0, np.float32)
        return self.make(
            "sensor_msgs/LaserScan", self.header(time, frame), *angles, 0, 0, 0.05, reach, *values
        )

    def link(self, frame, x, yaw):
        shift = self.make(
            "geometry_msgs/Transform", self.make("geometry_msgs/Vector3", x, 0, 0.2), self.turn(yaw)
        )
        link = self.make(
            "geometry_msgs/TransformStamped", self.header(0, "base_link"), frame, shift
        )
        return self.make("tf2_msgs/TFMessage", [link])

    def write(self, topic, time, message):
        kind = message.__msgtype__
        if topic not in self._topics:
            self._topics[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        data = (self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr)(message, kind)
        self.writer.write(self._topics[topic], round((EPOCH + time) * 1e9), data)


def record(
    path,
    seconds=16.0,
    operator=laps,
    delay=0.1,
    acceleration=0.8,
    spoil=lambda time, ranges: ranges,
    report=lambda time, *odometry: odometry,
    clock=0.0,
    scans=("/scan",),
    commands="/cmd_vel",
    frame="laser",
    tf=True,
    **how,
):
    """The laser sits 0.1 m ahead and looks backwards. `spoil` and `report` may return None."""
    bag, rng, room = Recorder(Path(path), **how), np.random.default_rng(0), Obstacles.checked(ROOM)
    place, yaw, speed = 0j, 0.0, 0.0
    with bag.writer:
        if tf:
            bag.write("/tf_static", 0, bag.link(frame, 0.1, math.pi))
        for tick in range(round(seconds / TICK)):
            time = tick * TICK
            wanted, rate = (
                operator(math.floor((time - delay) / 0.05 + 1e-6) * 0.05)
                if time >= delay
                else (0, 0)
            )
            rate *= speed / wanted if wanted else 0
            rate = rate if wanted or operator is not laps else speed / 1.5
            if tick % 4 == 0 and (
                said := report(time, place, yaw, speed + rng.normal(0, 0.005), rate)
            ):
                bag.write("/odom", time + 0.002, bag.odometry(time, *said))
            if tick % 5 == 0 and commands:
                bag.write(commands, time, bag.twist(*operator(time)))
            if tick % 10 == 0:
                origin = place + 0.1 * np.exp(1j * yaw)
                ranges = cast(
                    room, np.array([origin.real, origin.imag]), yaw, math.tau / 360, 360, 8.0
                )
                if (ranges := spoil(time, ranges + rng.normal(0, 0.005, 360))) is not None:
                    for topic in scans:
                        bag.write(
                            topic,
                            time + 0.02,
                            bag.scan(time + clock, frame, ranges, -math.pi, math.tau / 360, 8.0),
                        )
            speed += min(max(wanted - speed, -acceleration * TICK), acceleration * TICK)
            place, yaw = place + speed * TICK * np.exp(1j * yaw), yaw + rate * TICK
    return path


if __name__ == "__main__":
    record(sys.argv[1], float(sys.argv[2]))
