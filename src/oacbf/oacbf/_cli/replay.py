"""`oacbf replay`: what oacbf makes of a recording, and what it would have done."""

import json
import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from oacbf._cli import _options as options
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.pilot import Pilot
from oacbf_bridge.sources.laser import placement
from oacbf_bridge.view.server import LiveView
from oacbf_controller.config.files import write_atomically
from oacbf_controller.config.parameters import named_file, read_section, read_settings
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_sim.replay.bag import Bag, printable
from oacbf_sim.replay.page import page
from oacbf_sim.replay.parameters import measure
from oacbf_sim.replay.playback import Playback
from oacbf_sim.replay.stream import Stream
from oacbf_sim.replay.survey import Survey

_UPDATE_PERIOD = 0.5  # s between gain updates, which are most of a replay's work


def _topic(text: str) -> Any:
    return Option(metavar="TOPIC", help=text)


def replay(
    bag: Annotated[
        Path, Argument(metavar="BAG", help="A ROS 2 bag's folder or file, or a ROS 1 bag.")
    ],
    params: options.Params = None,
    out: options.Out = None,
    scan: Annotated[list[str] | None, _topic("A laser to use, or 'none'. May be repeated.")] = None,
    cloud: Annotated[list[str] | None, _topic("A point cloud to use, likewise.")] = None,
    odom: Annotated[str | None, _topic("The odometry, if the bag has several.")] = None,
    cmd: Annotated[str | None, _topic("The commands that the driver got, or 'none'.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    view: Annotated[
        bool, Option("--view", help="Also play it in the live view, in real time.")
    ] = False,
) -> None:
    """Run a recording through oacbf as a filter, without ROS.

    Writes a page that shows it, and a parameter file for that robot.
    """
    file = named_file(params) if params else None
    given = read_settings(file) if file else Settings()
    stated = read_section(BridgeOptions, file, "bridge")
    sensors = [stated.source(name) for name in stated.sensors] if file else []
    preferred = [stated.odom_topic, stated.cmd_vel_out_topic] if file else []
    asked = {
        "scan": scan or [],
        "cloud": cloud or [],
        "odom": [odom] * bool(odom),
        "cmd": [cmd] * bool(cmd),
    }
    with tempfile.TemporaryDirectory(prefix="oacbf-") as scratch:
        recording = Bag(bag, Path(scratch))
        stream = Stream(recording, recording.choose(asked, preferred + [s.topic for s in sensors]))  # type: ignore[arg-type]
        for topic in stream.frames:
            for source in (
                s
                for s in sensors
                if s.pose and (len(sensors) == 1 or s.topic.lstrip("/") == topic.lstrip("/"))
            ):
                if (source.type == "scan") == (stream.roles[topic] == "scan"):
                    stream.fallbacks[topic] = placement(source.pose or ())
        survey = Survey(stream)
        if not survey.seconds:
            raise InputError(f"{bag}: its odometry spans no time, so there is nothing to replay")
        measured, findings = measure(survey, file, given, stated), survey.findings()
        (written := Path(scratch, "robot.yaml")).write_text(measured.text(), encoding="utf-8")
        own = {} if given.update_period else {"update_period": _UPDATE_PERIOD}
        pilot = Pilot(
            measured.settings["system"], written, mode="filter", estimate_mismatch=False, **own
        )
        name = bag.resolve().parent.name if bag.name == "metadata.yaml" else bag.resolve().stem
        playback = Playback(
            pilot, survey, measured.sources, LiveView(name, False) if view else None
        )

    if "cmd" not in stream.roles.values():
        measured.unknown.append("where oacbf would have stepped in: the bag has no commands")
    stem, least = (out or Path()) / name, playback.least_clearance
    summary: dict[str, Any] = {
        "seconds": round(survey.seconds, 3),
        "scans": playback.scans,
        "steps": playback.steps,
        "interventions": playback.interventions,
        "least_clearance": round(least, 3) if math.isfinite(least) else None,
        "command_delay": survey.fitted.delay and round(survey.fitted.delay, 3),
        "acceleration": survey.fitted.acceleration and round(survey.fitted.acceleration, 3),
        "findings": findings + measured.findings,
        "unknown": measured.unknown,
    }
    files = {"page": Path(f"{stem}.html"), "parameters": Path(f"{stem}.yaml")}
    write_atomically(files["page"], page(name, summary, playback))
    if (
        files["parameters"].is_file()
        and files["parameters"].read_bytes() != measured.text().encode()
    ):
        files["parameters"].replace(f"{stem}.yaml.previous")  # it may have been edited
    write_atomically(files["parameters"], measured.text())
    summary |= {key: str(path) for key, path in files.items()}
    print(json.dumps(summary) if as_json else _lines(summary))


def _lines(summary: dict[str, Any]) -> str:
    lines = [
        "{seconds:.1f} s, {scans} scans: oacbf would have stepped in on "
        "{interventions} of {steps} steps".format(**summary),
        *(f"found: {line}" for line in summary["findings"]),
        *(f"not shown: {line}" for line in summary["unknown"]),
        *(f"{key}: {summary[key]}" for key in ("page", "parameters")),
    ]
    return "\n".join(map(printable, lines))
