import json
import math
import runpy
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from oacbf import Pilot
from oacbf._cli import invoke
from oacbf_controller.config.parameters import read_parameters

pytest.importorskip("rosbags", reason="needs the replay extra")
record = runpy.run_path(str(Path(__file__).with_name("recording.py")))["record"]


@pytest.fixture
def replay(capsys, tmp_path):
    def run(bag, *words, status=0):
        assert (
            invoke(["replay", str(bag), "--out", str(tmp_path), "--json", *map(str, words)])
            == status
        )
        said = capsys.readouterr()
        return json.loads(said.out) if status == 0 else said.err

    return run


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a", {}),
        ("a", {"storage": "mcap"}),
        ("a", {"storage": "mcap", "compression": "STORAGE"}),
        ("a", {"compression": "FILE"}),
        ("a", {"compression": "MESSAGE"}),
        ("a.bag", {}),
        ("a.bag", {"compression": "LZ4"}),
        ("a.bag", {"compression": "BZ2"}),
    ],
)
def test_every_kind_of_bag_is_read(replay, tmp_path, name, how):
    found = replay(record(tmp_path / name, 1.5, **how))
    assert (found["scans"], found["findings"]) == (15, [])
    assert found["least_clearance"] == pytest.approx(1.3 - 0.25, abs=0.06)


@pytest.mark.parametrize(("delay", "acceleration"), [(0.05, 1.5), (0.2, 0.5)])
def test_a_healthy_drive_gives_no_finding_and_a_file_that_drives_the_robot(
    replay, tmp_path, delay, acceleration
):
    found = replay(record(tmp_path / "a", delay=delay, acceleration=acceleration))
    assert found["findings"] == []
    assert found["command_delay"] == pytest.approx(delay, abs=0.03)
    assert found["acceleration"] == pytest.approx(acceleration, rel=0.08)
    assert found["interventions"] < 0.05 * found["steps"]
    assert [line.split(":")[0] for line in found["unknown"]] == ["radius"]
    assert (
        invoke(
            [
                "drive",
                "unicycle",
                "--params",
                found["parameters"],
                "--method",
                "fixed-best",
                "--guard",
            ]
        )
        == 0
    )


def at_a_wall(time):
    return 0.7 * (1 < time < 7.6), 0.0


def test_it_would_have_stepped_in_before_the_wall(replay, tmp_path):
    found = replay(record(tmp_path / "a", 9, at_a_wall))
    assert 5 < found["interventions"] < 60
    assert "held back by" in (page := Path(found["page"]).read_text()) or "the guard" in page


def between(start, end, change):
    return lambda time, *values: (
        change(*values) if start < time < end else values[0] if len(values) == 1 else values
    )


FROZEN = 3 + np.random.default_rng(0).random(360)
FAULTS = {
    "gaps": {"spoil": between(3, 4.5, lambda ranges: None)},
    "rate is only": {"spoil": lambda time, ranges: None if round(10 * time) % 5 else ranges},
    "clock is 2.02 s behind": {"clock": -2.0},
    "only failed readings": {"spoil": between(3, 4, lambda ranges: 0 * ranges)},
    "failed, as NaN": {"spoil": lambda time, ranges: np.where(np.arange(360) % 4, ranges, np.nan)},
    "frozen": {"spoil": between(2, 4, lambda ranges: FROZEN)},
    "own body": {"spoil": lambda time, ranges: np.where(abs(np.arange(360) - 90) < 4, 0.3, ranges)},
    "jumps": {"report": between(3, math.inf, lambda place, *rest: (place + 0.6, *rest))},
    "twist is missing": {"report": lambda time, place, yaw, *_: (place, yaw, 0, 0)},
    "tf does not place": {"tf": False},
    "delay of 0.4": {"delay": 0.41},
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_planted_fault_is_found_and_no_other(replay, tmp_path, words):
    findings = replay(record(tmp_path / "a", 6, **FAULTS[words]))["findings"]
    assert words in findings[0]
    assert len(findings) == 1 + (words == "only failed readings")  # and many of its ranges are 0


def test_a_robot_that_is_weaker_than_its_parameters_is_named(replay, tmp_path):
    found = replay(record(tmp_path / "a", 9, acceleration=0.5), "--params", "turtlebot4")
    assert "acceleration is only" in found["findings"][0]
    assert found["acceleration"] == pytest.approx(0.5, rel=0.08)
    assert read_parameters(found["parameters"], "bridge")["radius"] == 0.175


def test_a_bag_with_no_commands_still_gets_its_findings(replay, tmp_path):
    found = replay(record(tmp_path / "a", 3, commands=None, clock=1.0))
    assert "ahead of" in found["findings"][0]
    assert (found["command_delay"], found["interventions"]) == (None, 0)
    assert "command_delay: the commands" in Path(found["parameters"]).read_text()


@pytest.mark.parametrize(("name", "storage"), [("a", "sqlite3"), ("a", "mcap"), ("a.bag", None)])
def test_a_bag_that_is_cut_short_is_read_as_far_as_it_goes(replay, tmp_path, name, storage):
    bag = record(tmp_path / name, 4, storage=storage)
    file = bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")
    file.write_bytes(file.read_bytes()[: int(0.6 * file.stat().st_size)])
    (bag / "metadata.yaml").unlink() if bag.is_dir() else None
    found = replay(bag)
    assert "cut short" in found["findings"][0]
    assert 1.5 < found["seconds"] < 3


def test_several_topics_or_none_are_listed_with_the_flag(replay, tmp_path):
    bag = record(tmp_path / "a", 1, scans=("/front", "/rear"))
    assert "/front, /rear; choose with --scan" in replay(bag, status=2)
    assert "the bag has /front, /rear" in replay(bag, "--scan", "side", status=2)
    assert replay(bag, "--scan", "front", "--scan", "/rear")["scans"] == 20
    assert "--scan or --cloud; the bag has /cmd_vel" in replay(
        record(tmp_path / "b", 1, scans=()), status=2
    )
    assert "not a bag" in replay(__file__, status=2)


def test_text_from_a_bag_stays_text(replay, tmp_path):
    evil = "/x</script><img src=x onerror=alert(1)>\n    system: evil.py {0}"
    bag = record(tmp_path / "a", 1, frame=evil, tf=False)
    with sqlite3.connect(next(bag.glob("*.db3"))) as base:
        base.execute("UPDATE topics SET name = ? WHERE name = '/scan'", (evil,))
    found = replay(bag)
    assert "<img" not in Path(found["page"]).read_text()
    values = read_parameters(found["parameters"], "bridge")
    assert (values["system"], values["scan"]["topic"]) == ("unicycle", evil)
    Pilot("unicycle", found["parameters"])
