"""The node: it keeps time, reads what the schedule asks for, and answers the host. A tick allocates nothing."""

import gc
import os
import select
from array import array

from edge import kernel as k
from edge.alarms import Queue
from edge.commands import TOO_LARGE, Commands
from edge.detector import Detector
from edge.link import Link, clock
from edge.sensors import Sensor
from edge.slots import Slots
from protocol.image import MISSING, Image
from protocol.messages import HELLO, READINGS
from protocol.portable import const

TYPE_CHECKING = False

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping
    from typing import Any

__all__ = ["Node", "Sensor"]

_EVENTS = ("alarm", "also", "clear", "diagnosis")
_LOW = const((1 << 20) - 1)
# Milliseconds: between repeats of an event, and for which a node that sleeps listens after a byte and after a tick.
_REPEAT = const(500)
_ATTEND = const(3000)
_LISTEN = const(10)
# The places in `_counters`.
_OVERRUNS = const(0)
_NOISE = const(1)
_HOOK_ERRORS = const(2)


class Node:
    """Runs the plan that `edgecusum flash` sends. `docs/nodes.md` describes the arguments.

    With `sensors`, it ticks by the plan's period. Without, each line or frame of readings on `source` is a tick.
    """

    def __init__(
        self,
        sensors: "Mapping[str, Sensor | Callable[[], Any]] | None" = None,
        *,
        name: "str | None" = None,
        on_alarm: "Callable[[str, str | None], object] | None" = None,
        port: "Any" = None,
        source: "Any" = None,
        sampler: bool = False,
        restart: bool = False,
        queue: int = 16,
    ) -> None:
        self._sensors = {key: s if isinstance(s, Sensor) else Sensor(s) for key, s in (sensors or {}).items()}
        self._name = name and str(name)
        self._on_alarm = on_alarm
        self._sampler = sampler
        self._restart = restart
        self._poller: "Any" = select.poll()
        self._link = Link(port, self._poller)
        self._source = Link(source, self._poller) if source else self._link
        self._queue = Queue(max(queue, 1), int.from_bytes(os.urandom(4), "big") >> 2)
        self._counters = [0, 0, 0]
        self._faults: "Any" = ()
        self._awake: "Any" = ()
        self._refusal: "str | None" = None
        self.detector: "Any" = None
        self.paused = self._started = self._resend = self._in_hook = self._resetting = False
        self._sent = self._ticked = self._link.heard
        self._slots = Slots(self._activate)
        self._commands = Commands(self)
        self._greeting = True

    def run(self, sleep: "Callable[[int], object] | None" = None, repl: bool = True) -> None:
        """Run for good. `sleep(milliseconds)` passes the time between ticks, unless the host is talking."""
        import micropython

        link = self._link
        link.repl = repl
        micropython.kbd_intr(-1)  # One stray 0x03 would stop the node.
        try:
            while True:
                wait = self.poll()
                if sleep and wait and self._sensors and self._started and not 0 <= _since(link.heard) < _ATTEND:
                    if not 0 <= _since(self._ticked) < _LISTEN:
                        sleep(wait)
                        continue
                    wait = min(wait, _LISTEN)
                for _ in self._poller.ipoll(min(wait, _REPEAT)):
                    pass
        finally:
            micropython.kbd_intr(3)

    def poll(self) -> int:
        """Do what is due, and return the milliseconds until the next call is. For firmware with a loop of its own."""
        link = self._link
        if self._greeting:
            self._greeting = False
            link.send(self._commands.answer(bytes((HELLO, 0, 0, 0, 0, 0x90))))
        self._serve(link)
        if self._source is not link:
            self._serve(self._source)
        wait = _REPEAT
        if self._sensors and self._started:
            late = _since(self._due)
            if late >= 0:
                # A tick whose time has wholly passed is not read late: the schedule stays with the clock.
                if late > self._period:
                    self._counters[_OVERRUNS] += 1
                    self._step(self._nothing)
                else:
                    self._tick()
                self._spare += self._fraction
                self._shift(self._period + self._spare // 1_000_000)
                self._spare %= 1_000_000
            wait = max(0, -_since(self._due))
        if self._resend or not 0 <= _since(self._sent) < _REPEAT:
            self._resend = False
            self._sent = clock.ticks_ms()
            self._queue.send(link)
        return wait

    def _tick(self) -> None:
        """Wake and read the sensors that the schedule asks for, and run one tick."""
        if not self.paused:
            self._awake = self.detector.wanted()
            for i in self._awake:
                if self._readers[i]:
                    sensor, binding = self._readers[i]
                    self._counts[i] = sensor._count(binding)
        self._step(self._counts)
        self._ticked = clock.ticks_ms()

    def pause(self) -> None:
        """Stop reading and forget the evidence. The ticks go on."""
        self.paused = True
        self._rest(())
        self.reset()

    def resume(self) -> None:
        self.paused = False

    def reset(self) -> None:
        """Forget the evidence. A standing alarm clears."""
        self._resetting = self._in_hook  # The alarm hook runs in the middle of a tick, so its reset waits for the end.
        if self.detector and not self._in_hook:
            self.detector.reset()
            self._resetting = False

    def _step(self, counts: "array[int]") -> None:
        detector = self.detector
        if self._sampler:
            link = self._link
            link.begin(READINGS)
            link.put(self._plan)
            link.put(detector._m[k.EPOCH])
            link.put(detector._m[k.CLOCK] & _LOW)
            for i in detector.wanted():
                if self._mine[i] and not self.paused:
                    link.put(i << 16 | counts[i])
            link.send()
        if self._sampler or self.paused:
            detector.skip()
        else:
            detector.step(counts)
        if self._resetting:
            self.reset()
        self._rest(detector.wanted())

    def _rest(self, keep: "tuple[int, ...]") -> None:
        if keep is not self._awake:
            for i in self._awake:
                if self._readers[i] and i not in keep:
                    self._readers[i][0]._rest()

    def _serve(self, link: Link) -> None:
        size = link.receive()
        if not size:
            return
        data = link.payload
        if size > 0 and data[0] >= HELLO:
            try:
                if link is self._link:
                    link.send(self._commands.answer(bytes(memoryview(data)[:size])))
            except MemoryError:  # The ticks need no heap, and the host asks again.
                pass
        elif link is self._source and self._started and not self._sensors:
            if size < 0 and self._parser.parse(link.line, 0, -size):
                self._step(self._parser.counts)
            elif size > 12 and data[0] == READINGS and _word(data, 1) == self._plan:
                # A frame says which tick it is for: a repeat is dropped, and the ticks of lost ones are missing.
                gap = _word(data, 9) - self.detector._m[k.CLOCK] + 1 & _LOW
                counts = self._counts
                for i in range(len(counts)):
                    counts[i] = MISSING
                for _ in range(1, gap if gap < 1000 else 0):
                    self._step(counts)
                for i in range(13, size - 3, 4):
                    word = _word(data, i)
                    if word >> 16 < len(counts):
                        counts[word >> 16] = word & MISSING
                if gap:
                    self._step(counts)
            else:
                self._counters[_NOISE] += 1

    def _event(self, event: "array[int]") -> None:
        queue = self._queue
        self._resend |= queue.head == queue.tail
        queue.put(self._plan, event)
        self._link.heard = clock.ticks_ms()  # Stay awake for the acknowledgement.
        self._in_hook = True
        try:
            if self._on_alarm:
                self._on_alarm(_EVENTS[event[0]], self._faults[event[3]] if event[3] >= 0 else None)
        except Exception:
            self._counters[_HOOK_ERRORS] += 1
        self._in_hook = False

    def _activate(self, data: "bytes | bytearray", commit: bool = False) -> None:
        """Load a plan beside the running one, store it, and only then change over."""
        gc.collect()
        try:
            image = Image(data)
            planned = image.sensors
            shared = self._sampler and any(sensor.node for sensor in planned)
            mine = [not shared or sensor.node == self._name for sensor in planned]
            if not any(mine):
                raise ValueError("no sensor has node = %r" % self._name)
            if self._sampler and image.pursuit:
                raise ValueError("a sampler cannot follow an adaptive plan")
            period = _check_period(image.period_ns if self._sensors else 0) or 1_000_000_000
            detector = Detector(image, self._event, self._restart)
            readers: "Any" = [None] * len(planned)
            parser: "Any" = None
            if self._sensors:
                for action in range(len(image.actions)):
                    for i in image.reads(action):
                        if mine[i] and not readers[i]:
                            sensor = self._sensors.get(planned[i].name)
                            if not sensor:
                                raise ValueError("this node has no sensor named " + planned[i].name)
                            readers[i] = sensor, sensor._bind(planned[i])
            else:
                from protocol.text import TextParser

                parser = TextParser(planned)
                self._source.reserve(len(planned))
            if self._sampler:
                self._link.reserve(len(planned))
            nothing = array("H", [MISSING] * len(planned))
            counts = array("H", nothing)
            if commit:
                self._slots.commit(data)
                self._refusal = None
        except Exception as error:
            self._refusal = TOO_LARGE if isinstance(error, MemoryError) else str(error)
            raise
        self._rest(())
        self.reset()
        self.detector = detector
        self._plan = int(image.id[:7], 16)
        self._faults = image.faults
        self._mine = mine
        self._readers = readers
        self._parser = parser
        self._nothing = nothing
        self._counts = counts
        self._awake = ()
        self._started = not self._sampler
        self._set_clock(-1, period)

    def _set_clock(self, delay: int, period_ns: int) -> None:
        """Tick after `delay` milliseconds, or one period if that is negative. No fraction of a period is dropped."""
        if _check_period(period_ns):
            self._period, self._fraction = divmod(period_ns, 1_000_000)
        self._spare = 0
        self._due = clock.ticks_add(clock.ticks_ms(), self._period if delay < 0 else delay)

    def _shift(self, milliseconds: int) -> None:
        self._due = clock.ticks_add(self._due, milliseconds)


def _check_period(nanoseconds: int) -> int:
    """The clock counts milliseconds, and can tell times apart only within six days."""
    if nanoseconds and not 1_000_000 <= nanoseconds <= 432_000_000_000_000:
        raise ValueError("the period must be from 1 ms to 5 days")
    return nanoseconds


def _since(then: int) -> int:
    return int(clock.ticks_diff(clock.ticks_ms(), then))


def _word(data: bytearray, at: int) -> int:
    return data[at] | data[at + 1] << 8 | data[at + 2] << 16 | (data[at + 3] & 63) << 24
