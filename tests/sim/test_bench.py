import json
import shlex
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest

from oacbf._cli import invoke
from oacbf_adapter.model import own_model_path
from oacbf_controller.config.settings import Settings
from oacbf_sim.benchmark import trials
from oacbf_sim.benchmark.trials import Row, run_rows

MARKUP = "<script>alert(1)</script>[/b]$x^$"
ROBOT = """
from oacbf_controller.robots import bicycle

class Mine(bicycle.Bicycle):
    name = "bicycle"
"""


def make_rows(count, gains=(1.0, 70.0)):
    settings = [Settings(system="bicycle", method="fixed", alpha=gain) for gain in gains]
    return [Row(s, "dense", f"fixed:{s.alpha[0]}", range(count)) for s in settings]


def untimed(rows):
    return [[trial._replace(control_us=0) for trial in row.trials] for row in rows]


def test_a_second_call_runs_only_what_is_missing(tmp_path):
    whole, resumed = make_rows(12), make_rows(12)
    assert run_rows(whole, tmp_path / "whole", jobs=1) == 0
    run_rows(make_rows(8), tmp_path / "cut", jobs=1)
    journal = next((tmp_path / "cut").iterdir())
    journal.write_bytes(journal.read_bytes()[:-30])  # as if killed while writing seeds 5 to 7
    assert run_rows(resumed, tmp_path / "cut", jobs=1) == 8 + 5
    assert untimed(resumed) == untimed(whole)
    assert run_rows(make_rows(12), tmp_path / "cut", jobs=1) == 24
    assert run_rows(make_rows(2, [2.0]), tmp_path / "cut", jobs=1) == 0
    assert run_rows(make_rows(2), tmp_path / "cut", jobs=1, fresh=True) == 0


def test_dask_gives_the_pool_s_result_though_a_worker_ends_midway(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local, remote = make_rows(50), make_rows(50)
    run_rows(local, tmp_path / "local", jobs=2)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", f"--local-directory={tmp_path}"]
        command += [f"--{key.replace('_', '-')}={value}" for key, value in loopback.items()]
        workers = {name: subprocess.Popen([*command, f"--name={name}"]) for name in "ab"}
        ended, record = [], trials._Journal.add

        def end_a_busy_worker_once(journal, *batch):
            record(journal, *batch)
            busy = [w.name for w in list(cluster.scheduler.workers.values()) if w.processing]
            if busy and not ended:
                ended.append(busy[0])
                workers[busy[0]].kill()

        try:
            cluster.wait_for_workers(2, timeout=120)
            monkeypatch.setattr(trials._Journal, "add", end_a_busy_worker_once)
            run_rows(remote, tmp_path / "remote", scheduler=cluster.scheduler_address)
            assert [name for name, w in workers.items() if w.poll() is not None] == ended != []
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert untimed(remote) == untimed(local)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_user_s_robot_gets_tables_a_report_and_failures_to_replay(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("<i>mine.py").write_text(ROBOT)
    words = ["bench", "<i>mine.py", "--suite=dense", "--trials=4", "--seed=3", "--jobs=1"]
    monkeypatch.setenv("COLUMNS", "200")
    Path(MARKUP).parent.mkdir(parents=True)
    shutil.copy(own_model_path("bicycle"), MARKUP)
    assert invoke([*words, f"--method=oacbf-net:{MARKUP}", "--method=fixed-high"]) == 0
    assert MARKUP in capsys.readouterr().out

    page = Page(Path("oacbf-bench/report.html").read_text(encoding="utf-8"))
    assert MARKUP in page.text
    assert "<i>mine.py" in page.text
    assert not {"script", "i"} & set(page.tags)
    assert page.tags.count("img") >= 3
    assert all(link.startswith(("data:image/png;", "#")) for link in page.links)

    _, high = json.loads(Path("oacbf-bench/results.json").read_text())["rows"]
    assert [run["seed"] for run in high["runs"]] == [3, 4, 5, 6]
    failed = next(run for run in high["runs"] if run["outcome"] != "reached")
    (scene,) = Path("oacbf-bench/failures/fixed-high").glob(f"*-{failed['seed']}.yaml")
    command = shlex.split(scene.read_text().splitlines()[0].partition("Replay: ")[2])
    assert invoke([word for word in [*command[1:], "--json"] if word != "--plot"]) == 1
    replayed = json.loads(capsys.readouterr().out)
    assert all(replayed[key] == failed[key] for key in ("outcome", "time", "min_clearance"))


def test_tuning_puts_fewest_failures_before_speed(tmp_path, capsys):
    words = ["tune", "bicycle", "--gains=0.5,1,70", "--suite=paper", "--trials=5", "--jobs=1"]
    assert invoke([*words, "--json", f"--out={tmp_path}"]) == 0
    result = json.loads(capsys.readouterr().out)
    slow, brisk, reckless = result["gains"]
    assert slow["failed"] == brisk["failed"] < reckless["failed"]
    assert result["best"] == 1.0
    for journal in (tmp_path / "trials").iterdir():
        assert min(trial["seed"] for trial in json.loads(journal.read_text())["trials"]) >= 10**6
