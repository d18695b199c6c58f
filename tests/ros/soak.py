"""Sends the running nodes a new goal every 15 s and prints their memory, for a long time.

usage: ./run python tests/ros/soak.py [MINUTES]
"""

import collections
import os
import sys
import time

import numpy as np
import psutil
import rclpy
from geometry_msgs.msg import PoseStamped

from oacbf_msgs.msg import ControllerStatus
from oacbf_sim.ros.stack import simulation
from oacbf_sim.ros.supervisor import running
from oacbf_sim.scene_file import load_scene

GOAL_PERIOD = 15  # s


def free_goals(scene):
    rng = np.random.default_rng(0)
    centers, radii = scene.obstacles[:, :2], scene.obstacles[:, 2]
    while True:
        point = rng.uniform(centers.min(axis=0) - 1, centers.max(axis=0) + 1)
        if (np.linalg.norm(centers - point, axis=1) > radii + 0.6).all():
            goal = PoseStamped()
            goal.pose.position.x, goal.pose.position.y = point
            yield goal


def main(minutes):
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    scene = load_scene("unicycle")
    counts = collections.Counter()
    with running(simulation(scene, scene.settings().updated(route=True))) as nodes:
        rclpy.init(domain_id=nodes.domain)
        node = rclpy.create_node("soak")
        publisher = node.create_publisher(PoseStamped, "goal_pose", 1)
        node.create_subscription(
            ControllerStatus,
            "controller/status",
            lambda status: counts.update([f"{status.navigation}/{status.status}"]),
            100,
        )
        goals = free_goals(scene)
        for minute in range(1, minutes + 1):
            for _ in range(60 // GOAL_PERIOD):
                end = time.monotonic() + GOAL_PERIOD
                while time.monotonic() < end:
                    rclpy.spin_once(node, timeout_sec=0.5)
                nodes.check()
                publisher.publish(next(goals))
            sizes = (
                f"{name} {psutil.Process(process.pid).memory_info().rss / 1e6:.1f} MB"
                for name, process in nodes.processes.items()
            )
            print(f"minute {minute}: {', '.join(sizes)}; steps {dict(counts)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
