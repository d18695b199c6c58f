import numpy as np
import pytest

from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_sim.lidar import cast


def march(discs, origin, angles, reach):
    """Ranges found by stepping along each ray a millimetre at a time."""
    steps = np.arange(0, reach, 1e-3)
    points = complex(*origin) + steps * np.exp(1j * angles)[:, None]
    inside = np.zeros(points.shape, bool)
    for x, y, radius in discs:
        inside |= np.abs(points - complex(x, y)) <= radius
    return np.where(inside.any(axis=1), steps[inside.argmax(axis=1)], np.inf)


@pytest.mark.parametrize(("seed", "view"), [(0, 2 * np.pi), (1, np.pi), (2, 4.7), (3, 2 * np.pi)])
def test_ranges_match_marching(seed, view):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0.7, 5, 15) * np.exp(1j * rng.uniform(-np.pi, np.pi, 15))
    discs = np.column_stack([centres.real + 1, centres.imag - 2, rng.uniform(0.1, 0.6, 15)])
    origin, first = np.array([1.0, -2.0]), np.angle(centres[0]) + 2 * np.pi * seed
    ranges = cast(Obstacles.checked(discs), origin, first, view / 90, 90, 4.0)
    assert np.isfinite(ranges).sum() > 10
    expected = march(discs, origin, first + view / 90 * np.arange(90), 4.0)
    np.testing.assert_allclose(ranges, expected, atol=1.1e-3)


def test_no_discs_give_no_returns():
    assert np.isposinf(cast(NO_OBSTACLES, np.zeros(2), 0.0, 0.1, 10, 5.0)).all()
