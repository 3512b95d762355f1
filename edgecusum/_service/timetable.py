"""When each tick is due on samplers that keep time, by this machine's clock, and how far each strays from that."""

import math

_WINDOW_SECONDS = 2.0


class Timetable:
    """Tick `first` is due at `start`, and one more each `period`."""

    def __init__(self, first: int, start: float, period: float) -> None:
        self.period = period
        self._first = first
        self._start = start

    def due(self, tick: int) -> float:
        """When a tick should be read."""
        return self._start + (tick - self._first) * self.period

    def next_tick(self, time: float) -> int:
        """The first tick that is due at `time` or after."""
        return self._first + max(0, math.ceil((time - self._start) / self.period))


class Drift:
    """A sampler's clock against the timetable. Delays only ever add, so the earliest arrival of a stretch tells."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._least = math.inf

    def note(self, offset: float, now: float) -> float | None:
        """Take how long after its time a tick arrived. Every few seconds, return how far behind the clock runs."""
        self._least = min(self._least, offset)
        if self._since is None:
            self._since = now
        if now - self._since < _WINDOW_SECONDS:
            return None
        least, self._least, self._since = self._least, math.inf, None
        return least


def correction(behind: float, period: float, late: float) -> float:
    """The seconds by which to move the ticks of a clock that runs `behind`, or 0 if it is near enough."""
    if abs(behind) < min(max(period / 4, 0.005), late / 4):
        return 0.0
    # A node skips a tick whose time has wholly passed, so it catches up gently unless readings are about to be lost.
    return -behind if behind > late / 2 else -min(behind, max(period / 2, 0.001))
