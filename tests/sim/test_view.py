"""The live view and a replay's page, in a real Chromium."""

import json
import re
import runpy
import shutil
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from oacbf._cli import invoke
from oacbf_bridge.view.server import LiveView
from oacbf_controller.solver.command import Command

SCENE = """
system: unicycle
waypoints: [[1.5, 0.0]]
obstacles: [{center: [1.0, 2.0], radius: 0.4}]
"""
PIXEL = """([x, y]) => {
    const box = stage.canvas.getBoundingClientRect();
    return [box.left + box.width / 2 + (x - stage.centre[0]) * stage.scale,
            box.top + box.height / 2 - (y - stage.centre[1]) * stage.scale];
}"""


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    errors = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page()
        page.set_default_timeout(30_000)
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.on("pageerror", lambda error: errors.append(error.message))
        yield page
        browser.close()
    assert errors == []


@pytest.fixture
def address(tmp_path):
    (tmp_path / "a.yaml").write_text(SCENE)
    command = [sys.executable, "-m", "oacbf", "run", tmp_path / "a.yaml", "--view"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(found[0] for line in process.stderr if (found := re.search("http.*", line)))
        finally:
            process.kill()


def until(page, expression):
    for _ in range(900):
        if page.evaluate(f"() => Boolean(frame && ({expression}))"):
            return
        page.wait_for_timeout(100)
    pytest.fail(f"still not so: {expression}")


def test_a_click_sets_a_goal_and_a_drag_moves_an_obstacle(address, page, tmp_path):
    page.goto(address)
    until(page, "byId('reason').textContent === 'arrived'")
    page.mouse.move(*page.evaluate(PIXEL, [1.0, 2.0]))
    page.mouse.down()
    page.mouse.move(*page.evaluate(PIXEL, [2.8, 0.3]), steps=5)
    page.mouse.up()
    until(page, "Math.hypot(frame.movable[0][0] - 2.8, frame.movable[0][1] - 0.3) < 0.05")
    page.mouse.click(*page.evaluate(PIXEL, [4.2, 0.0]))
    until(page, "rowsOf('robot')[0][0] > 2.2")
    page.screenshot(path=tmp_path / "view.png")
    until(page, "rowsOf('robot')[0][0] > 3.5 && byId('reason').textContent === 'arrived'")


def test_a_replay_s_page_shows_where_it_would_have_stepped_in(page, tmp_path, capsys):
    pytest.importorskip("rosbags", reason="needs the replay extra")
    record = runpy.run_path(str(Path(__file__).with_name("recording.py")))["record"]
    bag = record(tmp_path / "a", 9, lambda time: (0.7 * (1 < time < 7.6), 0.0), clock=-2.0)
    assert invoke(["replay", str(bag), "--out", str(tmp_path), "--json"]) == 0
    page.goto(Path(json.loads(capsys.readouterr().out)["page"]).as_uri())
    assert "its clock is" in page.inner_text("#findings")
    page.locator("#scrub").fill("2")
    assert page.inner_text("#status").startswith("2.")
    page.locator("#events button").first.click()
    assert float(page.inner_text("#status").split()[0]) > 5
    page.screenshot(path=tmp_path / "replay.png")


def order(view, path=None, **headers):
    where = urlsplit(view.address)
    connection = HTTPConnection(where.netloc)
    headers = {"Origin": f"http://{where.netloc}"} | headers
    connection.request("POST", path or where.path + "order", '{"place": [1, 2]}', headers)
    status = connection.getresponse().status
    connection.close()
    return status, len(list(view.orders()))


def test_only_a_simulation_s_own_page_gives_orders():
    simulated, real = LiveView("a", takes_orders=True), LiveView("b", takes_orders=False)
    assert order(simulated) == (204, 1)
    assert order(simulated, Origin="null") == (403, 0)
    assert order(simulated, Host="localhost") == (403, 0)
    assert order(simulated, "/guess/order") == (403, 0)
    assert order(real) == (403, 0)
    simulated.close()
    real.close()


def test_steps_go_on_beside_a_browser_that_hangs_and_draw_nothing_for_it():
    view = LiveView("a", takes_orders=False)
    with socket.create_connection(("127.0.0.1", urlsplit(view.address).port)) as browser:
        browser.sendall(b"GET /")
        for step in range(1000):
            view.show(step / 20, Command(np.zeros(2), (0.1,), "ok"), pytest.fail)
        assert view._history[-1][0] == 49.95
    view.close()
