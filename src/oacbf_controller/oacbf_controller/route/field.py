"""The space that a robot's centre may use: everything outside the obstacles grown by its size."""

import numpy as np
from scipy.spatial import cKDTree

FAR = 1e6  # m: the least gap where there is no obstacle


class Field:
    """Grown discs, from centres (M, 2) and radii (M,). A point's gap is its distance outside them.

    Neighbours are ranked by power, `distance^2 - radius^2`, which a k-d tree can do once the radii
    are lifted into a third coordinate. So the sign of a gap is exact for any mix of radii.
    """

    def __init__(self, centers: np.ndarray, radii: np.ndarray):
        self.discs = np.column_stack([centers, radii])
        lifted = np.column_stack([centers, np.sqrt((radii**2).max(initial=0) - radii**2)])
        self._tree = cKDTree(lifted, balanced_tree=False)

    def nearest(self, points: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` discs near each point, (n, k, 3)."""
        if not len(self.discs):
            return np.tile([0, 0, -FAR], (len(points), 1, 1))
        count = min(count, len(self.discs))
        flat = np.zeros((len(points), 3))
        flat[:, :2] = points[:, :2]
        return self.discs[self._tree.query(flat, count)[1].reshape(-1, count)]

    def gap(self, points: np.ndarray) -> np.ndarray:
        """The gap at each of the points (n, 2)."""
        discs = self.nearest(points, 2)
        x, y = points[:, 0, None] - discs[..., 0], points[:, 1, None] - discs[..., 1]
        return (np.sqrt(x * x + y * y) - discs[..., 2]).min(axis=1)
