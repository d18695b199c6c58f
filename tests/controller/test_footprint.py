import casadi as ca
import numpy as np
import pytest

from oacbf import InputError, SafetyFilter
from oacbf_controller.geometry import footprint

BOX = [(0.8, 0.2), (-0.2, 0.2), (-0.2, -0.3), (0.8, -0.3)]
WEDGE = [(0.7, 0.0), (0.1, 0.4), (-0.3, 0.2), (-0.3, -0.2), (0.1, -0.4)]


def by_sampling(corners, points):
    ends = np.array(corners) @ [1, 1j]
    rim = np.linspace(ends, np.roll(ends, -1), 1000).ravel()
    turns = np.angle((np.roll(ends, -1) - points[:, None]) / (ends - points[:, None])).sum(axis=1)
    return abs(points[:, None] - rim).min(axis=1) * np.where(abs(turns) > 3, -1, 1)


@pytest.mark.parametrize("corners", [BOX, WEDGE])
def test_distances_equal_those_to_a_sampled_outline(corners):
    rng, sides = np.random.default_rng(0), footprint.sides_of(corners).tolist()
    points, box = rng.normal(0, 0.6, (300, 2)) @ [1, 1j], footprint.is_box(corners)
    expected = by_sampling(corners, points)
    assert footprint.distances(corners, points) == pytest.approx(expected, abs=1e-3)
    z = ca.SX.sym("z", 4)
    values = [
        footprint.signed_distance(sides, box, z[0], z[1]),
        footprint.distance_to_segment(sides, box, (z[0], z[1]), (z[2], z[3])),
    ]
    function = ca.Function("f", [z], values)
    for point, distance in zip(points, expected, strict=True):
        step = complex(*rng.normal(0, 0.3, 2))
        here, swept = map(float, function([point.real, point.imag, step.real, step.imag]))
        least = footprint.distances(corners, np.linspace(point, point + step, 1000)).min()
        assert here == pytest.approx(distance, abs=1e-3)
        assert swept == pytest.approx(least, abs=1e-3) if least > 0 else swept <= 0


@pytest.mark.parametrize(
    "given",
    [BOX[::-1], [*BOX, BOX[0]], str([list(p) for p in BOX]), [(0.8, 0), *BOX], np.array(BOX)],
    ids=str,
)
def test_every_way_to_write_a_polygon_gives_the_same_one(given):
    corners = footprint.checked_footprint(given)
    assert set(corners) == set(BOX)
    assert footprint.distances(corners, np.zeros(1)) == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"footprint": [*BOX, (0.3, 0)]}, r"not convex; leave out the point \[0.3, 0\]"),
        ({"footprint": [BOX[i] for i in (0, 2, 1, 3)]}, "crosses itself; list"),
        ({"footprint": [WEDGE[i] for i in (0, 2, 4, 1, 3)]}, "crosses itself; list"),
        ({"footprint": [(-1, 0), (0, 0), (1, 0)]}, "no area; give"),
        ({"footprint": [(1, 1), (2, 1), (1, 2)]}, "origin; measure"),
        ({"footprint": "[[1, 1], [2"}, "not a list of points; write"),
        ({"footprint": [(1, np.nan), *BOX]}, "finite numbers"),
        ({"reserve": 1.5}, "reserve.*give one from 0"),
        ({"reserve": -0.1}, "reserve.*give one from 0"),
        ({"period": 0.5}, "period.*give 0.01 to 0.2"),
        ({"period": 0}, "period.*give 0.01 to 0.2"),
    ],
    ids=str,
)
def test_a_bad_setting_gets_one_line_with_its_remedy(settings, words):
    with pytest.raises(InputError, match=words) as error:
        SafetyFilter("unicycle", **settings)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("disc", [(-0.4, -0.5, 0.15), (1, 0.6, 0.3)])
def test_the_barrier_alone_keeps_the_margin_while_the_corners_swing(disc):
    long = [(0.6, 0.2), (-0.6, 0.2), (-0.6, -0.2), (0.6, -0.2)]
    safety = SafetyFilter(
        "unicycle",
        method="fixed",
        alpha=0.1,
        footprint=long,
        margin=0.05,
        limits={"omega": (-3, 3)},
    )
    x, gaps = np.zeros(4), []
    for _ in range(120):
        command = safety.step(x, [disc], goal=[2, 3])
        assert command.status == "ok"
        x = safety._loop.controller.advance(x, command.input)
        local = (complex(*disc[:2]) - complex(*x[:2])) * np.exp(-1j * x[2])
        gaps.append(by_sampling(long, np.array([local]))[0] - disc[2])
    assert 0.05 <= min(gaps) < 0.1
