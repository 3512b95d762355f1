"""The node's detector on NumPy arrays: the same kernel, compiled."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge import kernel as k
from edge.detector import Detector
from planner.jit import advance, inner, jit
from planner.problems.models import Floats
from protocol.host.counts import powers, to_level
from protocol.host.errors import InputError
from protocol.host.events import Event, Summary, decode_event
from protocol.host.plan import Plan, first_previous, tick_cost
from protocol.image import MISSING, TOP, Image, Sensor

_ROWS = 1 << 15  # Converted at a time, to stay in the cache.


def scale_table(sensors: Sequence[Sensor]) -> Floats:
    """A row for each sensor, as `to_count` takes it."""
    return np.array(
        [
            (*powers(s.decimals), s.offset, -np.inf if s.low is None else s.low, np.inf if s.high is None else s.high)
            for s in sensors
        ]
    )


@inner
def to_count(table: Floats, sensor: int, value: float) -> int:
    """`protocol.host.counts.to_count`, for compiled loops."""
    if not abs(value) < np.inf:
        return MISSING
    level = to_level(value, table[sensor, 0], table[sensor, 1])
    if level < table[sensor, 3] or level > table[sensor, 4]:
        return MISSING
    return min(max(level - int(table[sensor, 2]), 0), TOP)


@jit
def _convert(table: Floats, values: Floats, counts: NDArray[np.uint16]) -> None:
    for sensor in range(values.shape[1]):
        up, down, offset, low, high = table[sensor]
        low, high = max(low - offset, 0.0), min(high - offset, TOP)
        # Away from a tie and from the ends of the scale, one multiplication gives the count.
        gain, doubt = up / down, (abs(offset) + TOP) * 2.0**-48
        for row in range(values.shape[0]):
            near = values[row, sensor] * gain + (0.5 - offset + doubt)
            if low < near < high and near - int(near) > 2 * doubt:
                counts[row, sensor] = int(near)
            else:
                counts[row, sensor] = to_count(table, sensor, values[row, sensor])


def to_counts(image: Image, values: ArrayLike) -> NDArray[np.uint16]:
    """Rows of readings as rows of counts."""
    rows = as_rows(values, len(image.sensors))
    counts = np.empty(rows.shape, np.uint16)
    _convert(scale_table(image.sensors), rows, counts)
    return counts


def as_rows(values: ArrayLike, sensors: int) -> Floats:
    """Readings as a float array with a row a tick."""
    try:
        rows = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"readings must be numbers: {error}") from None
    if rows.ndim == 1 and (sensors == 1 or not rows.size):
        return rows.reshape(-1, sensors)
    if rows.ndim != 2 or rows.shape[1] != sensors:
        raise InputError(f"readings need a row a tick and a column for each of {sensors} sensors, not {rows.shape}")
    return rows


@jit
def _run(m: Any, counts: Any, row: int, rows: int, previous: Any, switches: Any, actions: Any, statistics: Any) -> int:
    """Run from `row`, a run of one action at a time. Returns the row after a tick that needs the caller, or 0."""
    stride = m[k.STRIDE]
    while row < rows:
        action, clock = m[k.ACTION], m[k.CLOCK]
        ticks = 1 if len(actions) or m[k.PURSUIT] else rows if len(switches) == 1 else m[k.LEFT]
        woken = advance(m, counts, row * stride, min(row + ticks, rows) * stride)
        switches[previous[0], action] += 1
        switches[action, action] += m[k.CLOCK] - clock - 1
        previous[0] = action
        if len(actions):
            actions[row] = action
            for fault in range(statistics.shape[1]):
                statistics[row, fault] = m[k.FAULTS + k.FAULT_WORDS * fault + k.STATISTIC]
        row += m[k.CLOCK] - clock
        if woken:
            return int(row)
    return 0


class BlockDetector:
    """Runs a plan over blocks of readings: a row a tick, a column a sensor, NaN for a missing one."""

    def __init__(self, plan: Plan, restart: bool = False) -> None:
        self._plan = plan
        self._events: list[Event] = []
        image = plan._image
        self.core = Detector(image, lambda r: self._events.append(decode_event(r, image.faults, image.bits)), restart)
        self._table = scale_table(image.sensors)
        self._switches = np.zeros((len(image.actions),) * 2, np.int64)
        self._previous = first_previous(plan)
        self._kinds: Counter[str] = Counter()

    def feed(self, values: ArrayLike) -> list[Event]:
        """The events that these rows cause."""
        return self._process(as_rows(values, len(self._table)), None, None)

    def trace(self, values: ArrayLike) -> tuple[list[Event], NDArray[np.uint16], Floats]:
        """The same, with each tick's action and each fault's statistic after it, in nats."""
        rows = as_rows(values, len(self._table))
        actions = np.empty(len(rows), np.uint16)
        statistics = np.empty((len(rows), len(self._plan.faults)))
        return self._process(rows, actions, statistics), actions, statistics / 2**self._plan._image.bits

    def summary(self) -> Summary:
        """All the rows so far."""
        ticks = int(self._switches.sum())
        pairs = np.argwhere(self._switches).tolist()
        spent = sum(int(self._switches[a, b]) * tick_cost(self._plan, a, b) for a, b in pairs)
        return Summary(ticks, self._kinds["alarm"], self.core.missing(), spent / ticks if ticks else 0.0)

    def _process(self, rows: Floats, all_actions: Any, all_statistics: Any) -> list[Event]:
        memory = np.frombuffer(self.core._m, np.int32)
        counts = np.empty((min(len(rows), _ROWS), rows.shape[1]), np.uint16)
        flat = counts.reshape(-1)
        actions, statistics = np.empty(0, np.uint16), np.empty((0, 0))
        previous = np.array([self._previous])
        for first in range(0, len(rows), _ROWS):
            block = rows[first : first + _ROWS]
            if all_actions is not None:
                actions, statistics = all_actions[first:], all_statistics[first:]
            _convert(self._table, block, counts)
            row = 0
            while row := _run(memory, flat, row, len(block), previous, self._switches, actions, statistics):
                self.core._settle()
            self._previous = int(previous[0])
        events, self._events = self._events, []
        self._kinds.update(event.kind for event in events)
        return events
