"""A new way to choose gains: bold in the open, and careful where discs crowd round the robot.

oacbf run unicycle --method examples/cautious.py
"""

from typing import Any

import numpy as np

from oacbf import Adapter


class Cautious(Adapter):
    name = "cautious"
    period = 0.25  # s between choices

    def choose(self, state: np.ndarray, obstacles: Any, goal: np.ndarray) -> float:
        gaps = np.linalg.norm(obstacles.centers - state[:2], axis=1) - obstacles.radii
        return 0.15 / (1 + 0.3 * np.count_nonzero(gaps < 2.0))
