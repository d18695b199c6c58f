"""Write scenes that cross a Nav2 map between seeded, connected pairs of points.

python examples/map_trips.py depot.yaml trips && oacbf run trips
"""

from pathlib import Path

import numpy as np
import typer
import yaml
from scipy import ndimage

from oacbf_controller.route.maps import load_map

PASSAGE = 0.35  # m of room that links two points: the unicycle's radius, its margin and 3 cm
STANDING = 0.45  # m of room at each end
APART = 3.0  # m between the ends, at least


def main(map_file: Path, folder: Path, count: int = 20, seed: int = 0) -> None:
    """Write COUNT scenes into FOLDER. A flood fill decides what is connected, not the planner."""
    grid, rng = load_map(map_file), np.random.default_rng(seed)
    centres = grid.to_world(np.indices(grid.occupied.shape)[::-1].transpose(1, 2, 0) + 0.5)
    room = grid.distance(centres)
    regions = ndimage.label(room > PASSAGE)[0][room > STANDING]
    places = centres[room > STANDING]
    pairs = rng.integers(max(len(places), 1), size=(1000 * count if len(places) else 0, 2))
    pairs = pairs[regions[pairs[:, 0]] == regions[pairs[:, 1]]]
    pairs = pairs[np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1) >= APART]
    folder.mkdir(parents=True, exist_ok=True)
    for number, pair in enumerate(pairs[:count]):
        (x, y), goal = places[pair].round(3).tolist()
        scene = {
            "system": "unicycle",
            "map": str(map_file.resolve()),
            "route": True,
            "start": {"x": x, "y": y, "theta": round(rng.uniform(-np.pi, np.pi), 2)},
            "waypoints": [goal],
        }
        (folder / f"{map_file.stem}_{number:02}.yaml").write_text(yaml.safe_dump(scene))
    print(f"wrote {min(count, len(pairs))} scenes to {folder}")


if __name__ == "__main__":
    typer.run(main)
