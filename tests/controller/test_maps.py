import numpy as np
import pytest
from PIL import Image

from oacbf_controller.errors import InputError
from oacbf_controller.route import maps
from oacbf_controller.route.maps import Map, load_map

KEYS = {
    "image": "room.pgm",
    "resolution": "0.05",
    "origin": "[1.0, 2.0, 0.0]",
    "negate": "0",
    "occupied_thresh": "0.65",
    "free_thresh": "0.196",
}
GREY = np.array([[0, 254, 254], [254, 205, 254]], dtype=np.uint8)  # the top row first
OCCUPIED = [[False, True, False], [True, False, False]]  # the bottom row first


def write_map(folder, picture=None, encoding="utf-8", newline="\n", **changes):
    keys = {k: v for k, v in {**KEYS, **changes}.items() if v is not None}
    (picture or Image.fromarray(GREY)).save(folder / keys["image"])
    path = folder / "room.yaml"
    path.write_bytes("".join(f"{k}: {v}{newline}" for k, v in keys.items()).encode(encoding))
    return path


def random_map(seed, resolution=0.05):
    rng = np.random.default_rng(seed)
    blobs = np.kron(rng.random((8, 10)) < 0.15, np.ones((4, 4), dtype=bool))
    grid = Map(blobs | (rng.random(blobs.shape) < 0.01), resolution, (5e5, 4e6, rng.uniform(-3, 3)))
    return grid, rng


def distance_by_brute_force(grid, points):
    centres = np.argwhere(np.pad(grid.occupied, 3, constant_values=True))[:, ::-1] - 2.5
    outside = np.maximum(abs(grid.to_cells(points)[:, None] - centres) - 0.5, 0)
    return np.linalg.norm(outside, axis=2).min(axis=1) * grid.resolution


def test_unknown_is_occupied_and_the_first_image_row_is_the_top(tmp_path):
    assert load_map(write_map(tmp_path)).occupied.tolist() == OCCUPIED


def test_the_origin_turns_the_grid_about_its_corner(tmp_path):
    grid = load_map(write_map(tmp_path, origin=f"[1, 2, {np.pi / 2}]", resolution=1))
    assert np.allclose(grid.to_world([3, 2]), [-1, 5])
    assert grid.distance([[0.5, 3.5], [0.5, 4.25]]) == pytest.approx([0, 0.25])


@pytest.mark.parametrize(
    "changes",
    [
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16", "newline": "\r\n"},
        {"resolution": "5e-2", "origin": "[1, 2, 0]"},
        {"mode": "Trinary", "negate": "false"},
        {"resolution": None, "Resolution": "0.05"},
        {"image": "salle à manger.png", "saved_by": "another tool"},
        {"negate": 1, "picture": Image.fromarray(255 - GREY)},
        {"image": "rgb.bmp", "picture": Image.fromarray(GREY).convert("RGB")},
        {"image": "deep.png", "picture": Image.fromarray(GREY.astype(np.uint16) * 257)},
        {"mode": "raw", "picture": Image.fromarray(np.uint8([[100, 0, 5], [0, 255, 0]]))},
        {
            "mode": "scale",
            "image": "alpha.png",
            "picture": Image.fromarray(
                np.uint8([[[0, 255], [254, 255], [254, 255]], [[254, 255], [254, 0], [254, 255]]])
            ),
        },
    ],
)
def test_other_ways_to_save_a_map_give_the_same_map(tmp_path, changes):
    grid = load_map(write_map(tmp_path, **changes))
    assert grid.occupied.tolist() == OCCUPIED
    assert (grid.resolution, grid.origin.tolist()) == (0.05, [1, 2, 0])


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"resolution": "0,05"}, "decimal comma"),
        ({"resolution": 0}, "resolution"),
        ({"origin": "[1, 2]"}, "yaw"),
        ({"origin": "[.nan, 0, 0]"}, "origin"),
        ({"free_thresh": None}, "free_thresh"),
        ({"free_thresh": 0.9}, "swap"),
        ({"free_thresh": 0}, "no free cell"),
        ({"mode": "binary"}, "trinary"),
        ({"mod": "raw"}, "did you mean 'mode'"),
        ({"Negate": 1}, "twice"),
    ],
)
def test_a_wrong_key_is_named_in_one_line(tmp_path, changes, named):
    with pytest.raises(InputError, match=named) as error:
        load_map(write_map(tmp_path, **changes))
    assert "room.yaml" in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (None, "no file"),
        (b"not a picture", "not a whole"),
        (b"P5\n30 20\n255\nabc", "not a whole"),
        (b"P5\n9000 9000\n255\n", "crop it"),
        (b"P5\n90000 90000\n255\n", "crop it"),
    ],
)
def test_a_missing_broken_or_huge_image_is_refused(tmp_path, content, named):
    path = write_map(tmp_path)
    (tmp_path / "room.pgm").unlink()
    if content:
        (tmp_path / "room.pgm").write_bytes(content)
    with pytest.raises(InputError, match=named):
        load_map(path)


def test_too_many_wall_discs_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "MAX_DISCS", 5)
    with pytest.raises(InputError, match=r"room\.yaml.*discs"):
        load_map(write_map(tmp_path))


@pytest.mark.parametrize("seed", range(3))
def test_distance_is_exact(seed):
    grid, rng = random_map(seed)
    points = grid.to_world(rng.uniform(-2, [42, 34], (500, 2)))
    assert grid.distance(points) == pytest.approx(distance_by_brute_force(grid, points), abs=1e-7)


@pytest.mark.parametrize("resolution", [0.01, 0.03, 0.05, 0.1, 0.5])
def test_discs_cover_the_walls_and_narrow_no_gap_by_much(resolution):
    grid, rng = random_map(0, resolution)
    points = grid.to_world(rng.uniform(0, [40, 32], (600, 2)))
    true = grid.distance(points)
    points, true = points[true > 0], true[true > 0]
    gaps = np.linalg.norm(points[:, None] - grid.discs[:, :2], axis=2) - grid.discs[:, 2]
    proud = true - gaps.min(axis=1)
    assert proud.min() > -1e-7
    assert proud.max() < (0.03 if resolution < 0.02 else 0.011)


def test_near_holds_every_disc_in_reach_and_fewer_beyond():
    grid = Map(np.zeros((200, 200)), 0.05)
    position = np.array([1.0, 1.0])

    def count(discs, low, high):
        distance = np.linalg.norm(discs.centers - position, axis=1)
        return np.count_nonzero((low <= distance) & (distance < high))

    near = grid.near(position, 2.0)
    assert count(near, 0, 2) == count(grid.discs, 0, 2) > 0
    assert 0 < count(near, 2.1, 6) < count(grid.discs, 2.1, 6) / 4
    assert count(near, 6, 99) == 0
    assert grid.near([1e3, 1e3], 2.0).rows.shape == (0, 5)


def test_rays_stop_at_the_first_occupied_cell():
    grid, rng = random_map(1)
    origin = grid.to_world(np.argwhere(~grid.occupied)[500, ::-1] + rng.random(2))
    angles = np.append(rng.uniform(-4, 4, 60), grid.origin[2] + np.pi / 2 * np.arange(4))
    ranges = grid.cast(origin, angles, 30.0)
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=1) * ranges[:, None]
    before = origin + np.linspace(0, 0.9999, 300)[:, None, None] * rays
    assert (grid.distance(before) > 0).all()
    assert (grid.distance(origin + 1.00001 * rays) == 0).all()
    assert grid.cast(origin, angles, 0.5) == pytest.approx(np.where(ranges > 0.5, np.inf, ranges))


def test_nav2s_own_maps_load(data_dir):
    depot = load_map(data_dir / "data/maps/depot.yaml")
    sandbox = load_map(data_dir / "data/maps/tb3_sandbox.yaml")
    assert depot.occupied.shape == (307, 604)
    assert depot.occupied.mean() < 0.1
    assert sandbox.distance([-2.0, -0.5]) > 0.3  # where the TurtleBot starts
    assert sandbox.distance([-8.0, -8.0]) == 0  # unknown


def test_the_grey_of_unknown_cells_is_not_free_whatever_the_threshold(tmp_path):
    assert load_map(write_map(tmp_path, free_thresh="0.25")).occupied.tolist() == OCCUPIED
    assert not load_map(write_map(tmp_path, free_thresh="0.25", mode="scale")).occupied[0, 1]
