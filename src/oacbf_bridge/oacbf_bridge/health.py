"""Whether each input of the bridge is alive, and if not, why."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from oacbf_controller.errors import InputError

_NOTICE = 1.0  # s for which a dropped message is mentioned
_ADVICE = "synchronise the clocks, and check use_sim_time"


class Health:
    """`timeouts` has each input's greatest age in seconds, by its name. Times are seconds."""

    def __init__(self, timeouts: dict[str, float]) -> None:
        self.timeouts = timeouts
        self.heard: dict[str, float] = {}
        """The stamp of each input's last usable message."""
        self._dropped: dict[str, tuple[float, str]] = {}

    @contextmanager
    def reading(self, name: str, stamp: float, now: float) -> Iterator[None]:
        """Round the use of a message. Refuses a wrong stamp, and notes any InputError."""
        try:
            patience = max(self.timeouts[name], 0.5)
            if not math.isfinite(stamp):
                raise InputError(f"its stamp is {stamp}")
            if stamp - now > min(patience, 1.0):
                raise InputError(f"its stamp lies in the future of this clock; {_ADVICE}")
            if now - stamp > patience:
                raise InputError(f"its stamp is {now - stamp:.1f} s behind this clock; {_ADVICE}")
            yield
        except InputError as error:
            self._dropped[name] = now, str(error)
            raise

    def fault(self, name: str, now: float) -> str | None:
        """Why the input cannot be relied on, or None."""
        timeout = self.timeouts[name]
        if now - self.heard.get(name, -math.inf) <= timeout + 1e-9:
            return None
        text = f"no usable message on {name} yet"
        if name in self.heard:
            text = f"nothing new on {name} for over {timeout:g} s"
        why = self._why(name, now)
        return f"{text}: {why}" if why else text

    def is_unheard(self, name: str) -> bool:
        """Whether no message has come at all."""
        return name not in self.heard and name not in self._dropped

    def faults(self, now: float) -> dict[str, str]:
        """Each input that is missing or stale."""
        return {name: why for name in self.timeouts if (why := self.fault(name, now))}

    def notices(self, now: float) -> list[str]:
        """Messages that were dropped just now, from inputs that are alive."""
        alive = (name for name in self._dropped if not self.fault(name, now))
        return [
            f"dropped a message on {name}: {why}" for name in alive if (why := self._why(name, now))
        ]

    def _why(self, name: str, now: float) -> str | None:
        time, why = self._dropped.get(name, (-math.inf, ""))
        return why if now - time < _NOTICE else None
