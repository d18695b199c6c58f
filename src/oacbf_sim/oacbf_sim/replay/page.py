"""One HTML file that holds a whole replay, and loads nothing else."""

import base64
import hashlib
import json
from pathlib import Path
from typing import Any

from oacbf_bridge.view.server import FILES
from oacbf_sim.replay.playback import Playback

_HERE = Path(__file__).parent


def page(title: str, summary: dict[str, Any], playback: Playback) -> str:
    """All that comes from the bag is in one block of JSON, which the script shows as text."""
    cells = (playback.cells * playback.cell).round(3)
    about = summary | {
        "title": title,
        "cell": playback.cell,
        "map": [[c.real, c.imag] for c in cells.tolist()],
    }
    about["events"] = [[event.start, event.end, event.reason] for event in playback.events]
    frames = ",".join([*playback.frames, *(event.frame for event in playback.events)])
    data = f'{{"about":{json.dumps(about)},"frames":[{frames}]}}'.replace("<", "\\u003c")
    script = (FILES / "draw.js").read_text("utf-8") + (_HERE / "page.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    style = (FILES / "style.css").read_text("utf-8")
    return (
        (_HERE / "page.html")
        .read_text("utf-8")
        .format(style=style, data=data, script=script, digest=digest)
    )
