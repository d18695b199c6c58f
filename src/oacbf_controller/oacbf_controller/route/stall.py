"""Tell a robot that has stopped making headway from one that is slow or turning on the spot."""

import math

import numpy as np

from oacbf_controller.route.planner import Motion

PATIENCE = 4.0  # s, besides the time spent turning
HEADWAY = 0.25  # robot radii that it must move in that time


class StallWatch:
    """`stalls` counts the stalls in one place, and `stuck` lasts from a stall until it moves."""

    def __init__(self, radius: float, turn_rate: float | None):
        self._radius, self._turn_rate = radius, turn_rate or math.inf
        self._anchor: Motion | None = None
        self._stalled_at = np.zeros(0)
        self._since = self._turned = 0.0
        self.stalls, self.stuck = 0, False

    def restart(self) -> None:
        """Start the clock again at the next update."""
        self._anchor = None

    def update(self, motion: Motion, now: float) -> bool:
        """True once each time that the robot has stalled."""
        radius, turn_rate = self._radius, self._turn_rate
        if self.stalls:
            moved = math.dist(motion.position, self._stalled_at)
            self.stuck &= moved <= HEADWAY * radius
            self.stalls *= moved <= 2 * radius
        anchor = self._anchor
        if (
            anchor is None
            or now < self._since
            or math.dist(motion.position, anchor.position) > HEADWAY * radius
        ):
            self._anchor, self._since, self._turned = motion, now, 0.0
            return False
        turned = math.acos(max(-1.0, min(motion.heading @ anchor.heading, 1.0)))
        self._turned = max(self._turned, turned)
        if now - self._since < PATIENCE + 1.5 * self._turned / turn_rate:
            return False
        self._anchor, self._stalled_at = None, motion.position
        self.stalls, self.stuck = self.stalls + 1, True
        return True
