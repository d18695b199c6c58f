"""The live view: a page on 127.0.0.1 that asks for the latest picture.

The robot's loop only leaves values here and never waits, so no browser can delay a step. The
address holds a secret, and a request must name this host and origin, so no other page can use it.
"""

import json
import math
import secrets
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import numpy as np

from oacbf_bridge.view.picture import Shape
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.solver.command import Command

FILES = Path(__file__).parent
_TYPES = {
    "": "text/html",
    "draw.js": "text/javascript",
    "live.js": "text/javascript",
    "style.css": "text/css",
}
_HISTORY = 600  # steps
_REDRAW, _WATCHED = 0.08, 2.0  # s between pictures, and since a browser last asked for one
_LONGEST_ORDER = 200  # bytes


def moment(time: float, command: Command) -> list[Any]:
    """A step's entry in a page's chart. A promise for ever is None."""
    safe_for = round(command.safe_for, 2) if math.isfinite(command.safe_for) else None
    return [round(time, 3), [round(gain, 4) for gain in command.gains], safe_for, command.status]


class LiveView:
    """Serves until the process ends. Only a view of a simulation `takes_orders`."""

    def __init__(self, title: str, takes_orders: bool) -> None:
        self._about = {"title": title, "takes_orders": takes_orders}
        self._history: deque[list[Any]] = deque(maxlen=_HISTORY)
        self._orders: deque[dict[str, Any]] = deque(maxlen=64)
        self._latest: tuple[list[Shape], np.ndarray, list[list[Any]]] = [], np.zeros((0, 3)), []
        self._drawn_at = self._asked_at = -math.inf
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Request)
        self._server.view = self  # type: ignore[attr-defined]
        self._server.handle_error = lambda *_: None  # type: ignore[method-assign]
        self._host, self._secret = (
            f"127.0.0.1:{self._server.server_port}",
            secrets.token_urlsafe(12),
        )
        self.address = f"http://{self._host}/{self._secret}/"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        print(f"oacbf: the live view is at {self.address}", file=sys.stderr, flush=True)

    def show(
        self,
        when: float,
        command: Command,
        picture: Callable[[], list[Shape]],
        movable: Obstacles = NO_OBSTACLES,
    ) -> None:
        """Notes a step. `picture` is called only while someone is watching."""
        if not self._history or self._history[-1][0] != round(when, 3):
            self._history.append(moment(when, command))
        now = time.monotonic()
        if now - self._asked_at < _WATCHED and now - self._drawn_at > _REDRAW:
            self._drawn_at, self._latest = (
                now,
                (picture(), movable.rows[:2000, :3].copy(), list(self._history)),
            )

    def orders(self) -> Iterator[tuple[int | None, np.ndarray]]:
        """What the browser has asked for: no number and a goal, or an obstacle's and its place."""
        while self._orders:
            order = self._orders.popleft()
            yield order["obstacle"], order["place"]

    def close(self) -> None:
        """Stops serving."""
        self._server.shutdown()
        self._server.server_close()

    def _frame(self) -> bytes:
        self._asked_at, (shapes, movable, history) = time.monotonic(), self._latest
        frame = {"shapes": [each.plain() for each in shapes], "movable": movable.tolist()}
        return json.dumps(self._about | frame | {"history": history}).encode()

    def _take(self, body: bytes) -> bool:
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            order = json.loads(body)
            place, index = np.array(order["place"], float), order.get("obstacle")
            known = index is None or (type(index) is int and 0 <= index < len(self._latest[1]))
            if known and place.shape == (2,) and (abs(place) < 1e8).all():
                self._orders.append({"obstacle": index, "place": place})
                return True
        return False


class _Request(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self) -> None:
        view, name = self._addressed()
        if name == "frame":
            self._answer(200, view._frame(), "application/json")
        elif name in _TYPES:
            self._answer(200, (FILES / (name or "live.html")).read_bytes(), _TYPES[name])
        else:
            self._answer(404)

    def do_POST(self) -> None:
        (view, name), length = self._addressed(), self.headers.get("Content-Length", "")
        own = self.headers.get("Origin") == f"http://{view._host}"
        if not (name == "order" and own and view._about["takes_orders"]):
            self._answer(403)
        elif not length.isdecimal() or int(length) > _LONGEST_ORDER:
            self._answer(413)
        else:
            self._answer(204 if view._take(self.rfile.read(int(length))) else 400)

    def log_message(self, *_: Any) -> None:
        """Requests are not worth a line each."""

    def _addressed(self) -> tuple[LiveView, str | None]:
        view: LiveView = self.server.view  # type: ignore[attr-defined]
        secret, _, name = self.path[1:].partition("/")
        right = secrets.compare_digest(secret.encode(), view._secret.encode())
        return view, name if right and self.headers.get("Host") == view._host else None

    def _answer(self, status: int, body: bytes = b"", kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header(
            "Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"
        )
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
