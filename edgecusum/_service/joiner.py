"""The fusion centre's join: readings from several ports become one row a tick, in order, after a bounded wait."""

import time
from collections.abc import Sequence
from math import isfinite, nan

from edgecusum._service.detection import Detection
from edgecusum._service.link import Link
from edgecusum._service.loop import Loop

MAX_OPEN_TICKS = 20_000


class Joiner:
    """A tick closes when every link that is not silent has sent it or a later one, or `late` seconds after the first.

    `reached` holds each link's last tick.
    """

    def __init__(self, detection: Detection, links: Sequence[Link], loop: Loop, late: float | None) -> None:
        self.detection = detection
        self.reached = dict.fromkeys(links, detection.tick - 1)
        self._loop = loop
        self._late = late
        self._open: dict[int, tuple[list[float], float]] = {}  # By tick: its row so far, and when it closes.
        self._waking = False

    @property
    def late(self) -> float:
        """How long a tick waits for late readings."""
        return self._late or min(max(2 * (self.detection.plan.period or 0), 1.0), 5.0)

    def add(self, link: Link, tick: int, values: Sequence[float], now: float) -> bool:
        """Take a link's readings, with NaN for the sensors that it lacks. False if their tick has closed."""
        self.reached[link] = max(self.reached[link], tick)
        if tick < self.detection.tick:
            return False
        row, _ = self._open.setdefault(tick, ([nan] * len(values), now + self.late))
        for sensor, value in enumerate(values):
            if isfinite(value):
                row[sensor] = value
        return True

    def advance(self, now: float) -> None:
        """Run the ticks that are complete, or overdue."""
        awaited = (tick for link, tick in self.reached.items() if not link.silent)
        through = min(awaited, default=max(self.reached.values()))
        excess = len(self._open) - MAX_OPEN_TICKS
        for tick, (_, closes) in self._open.items():  # In the order of their deadlines.
            if closes > now and excess <= 0:
                break
            through, excess = max(through, tick), excess - 1
        self._close(through)
        if self._open and not self._waking:
            self._waking = True
            self._loop.later(next(iter(self._open.values()))[1] - now, self._on_wake)

    def give_up(self, through: int) -> None:
        """Run every tick up to this one, whether or not anything has come for it."""
        self._close(through)
        self.detection.skip(through + 1 - self.detection.tick)

    def finish(self) -> None:
        """Run all that waits."""
        self._close(max(self._open, default=-1))

    def restart(self) -> None:
        """Count from the detector's tick again, after it has been given a new plan."""
        self.reached = dict.fromkeys(self.reached, self.detection.tick - 1)

    def _close(self, through: int) -> None:
        if through < self.detection.tick:
            return
        for tick in sorted(tick for tick in self._open if tick <= through):
            self.detection.skip(tick - self.detection.tick)
            self.detection.feed([self._open.pop(tick)[0]])

    def _on_wake(self) -> None:
        self._waking = False
        self.advance(time.monotonic())
