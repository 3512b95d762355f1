"""A board's own modules, on simulated time and wires: machine, time, select and the console."""

import sys
import time

from firmware_sim._device.world import CONSOLE

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

    from firmware_sim._device.bench import Bench
    from firmware_sim._device.world import World

_WRAP = 1 << 30
_FOREVER = 1 << 50


class Module:
    """Stands in for a module. What it does not define comes from `real`."""

    def __init__(self, real: "Any" = None, **names: "Any") -> None:
        self._real = real
        for name, value in names.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._real, name)


class Clock(Module):
    """`time`. Its ticks start from `uptime` at each boot, wrap as a board's do, and run fast by the part `drift`."""

    def __init__(self, world: "World", uptime: int, drift: float) -> None:
        Module.__init__(self, time)
        self._world = world
        self._boot = world.now()
        self._uptime = uptime
        self._drift = drift

    def ticks_us(self) -> int:
        return self._elapsed() % _WRAP

    def ticks_ms(self) -> int:
        return self._elapsed() // 1000 % _WRAP

    def ticks_add(self, ticks: int, delta: int) -> int:
        if not -_WRAP // 2 < delta < _WRAP // 2:
            raise OverflowError("ticks interval overflow")
        return (ticks + delta) % _WRAP

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + _WRAP // 2) % _WRAP - _WRAP // 2

    def time_ns(self) -> int:
        return 1000 * self._world.read_clock()

    def time(self) -> int:
        return self._world.read_clock() // 1_000_000

    def sleep_us(self, microseconds: float) -> None:
        self._world.wait(max(0, int(microseconds)))

    def sleep_ms(self, milliseconds: float) -> None:
        self.sleep_us(1000 * milliseconds)

    def sleep(self, seconds: float) -> None:
        self.sleep_us(1_000_000 * seconds)

    def _elapsed(self) -> int:
        elapsed = self._world.read_clock() - self._boot
        return self._uptime + elapsed + (int(elapsed * self._drift) if self._drift else 0)


class Stream:
    """The raw side of the console, or a UART. Only the console's reads wait, and only it leads anywhere."""

    def __init__(self, world: "World", channel: int) -> None:
        self.wire = world.wire(channel)
        self._world = world
        self._console = channel == CONSOLE

    def read(self, size: int = 1) -> "bytes | None":
        wire = self.wire
        data = b""
        while len(data) < size:
            self._world.wait(_FOREVER if self._console else 0, (wire,))
            part = wire.data[wire.at : wire.at + size - len(data)]
            if not part:
                break
            wire.at += len(part)
            data += part
        self._world.busy()
        return data or None

    def readinto(self, buffer: bytearray, size: int = 0) -> "int | None":
        wire = self.wire
        if len(buffer) == 1 and wire.at < len(wire.data):
            buffer[0] = wire.data[wire.at]
            wire.at += 1
            self._world.busy()
            return 1
        data = self.read(size or len(buffer)) or b""
        buffer[: len(data)] = data
        return len(data) or None

    def write(self, data: "Any", size: "int | None" = None) -> int:
        data = (data.encode() if isinstance(data, str) else bytes(data))[:size]
        if self._console:
            self._world.write(data)
        return len(data)

    def flush(self) -> None:
        pass


class Uart(Stream):
    def any(self) -> int:
        self._world.wait(0, (self.wire,))
        return self.wire.waiting()

    def init(self, *args: "Any", **options: "Any") -> None:
        pass


class Text:
    """The console's text side, which turns LF into CRLF as a board's does."""

    def __init__(self, buffer: Stream) -> None:
        self.buffer = buffer
        self.wire = buffer.wire
        self.flush = buffer.flush

    def read(self, size: int) -> str:
        return (self.buffer.read(size) or b"").decode()

    def write(self, text: str) -> int:
        self.buffer.write(text.replace("\n", "\r\n"))
        return len(text)

    def print(self, *values: "Any", sep: str = " ", end: str = "\n", file: "Any" = None, flush: bool = False) -> None:
        (file or self).write(sep.join([str(value) for value in values]) + end)


class Poller:
    def __init__(self, world: "World") -> None:
        self._world = world
        self._streams: "list[Any]" = []
        self._wires: "list[Any]" = []

    def register(self, stream: "Any", events: int = 1) -> None:
        self._streams.append((stream, 1))
        self._wires.append(stream.wire)

    def poll(self, milliseconds: int = -1) -> "list[Any]":
        if len(self._wires) == 1 and self._wires[0].waiting():
            return self._streams
        self._world.wait(_FOREVER if milliseconds < 0 else 1000 * milliseconds, self._wires)
        return [entry for entry in self._streams if entry[0].wire.waiting()]

    ipoll = poll


class Power:
    """Why the board last started, and what its RTC keeps through a deep sleep."""

    PWRON, HARD, DEEPSLEEP, SOFT = 1, 2, 4, 5

    def __init__(self, world: "World") -> None:
        self.cause = self.PWRON
        self.restart = False
        self.asleep = 0
        self._memory = b""
        self._world = world

    def memory(self, data: "bytes | None" = None) -> "bytes | None":
        if data is None:
            return self._memory
        if len(data) > 2048:
            raise ValueError("buffer too long")
        self._memory = bytes(data)
        return None

    def reboot(self, cause: int, asleep: int = 0) -> None:
        self.cause, self.restart, self.asleep = cause, True, asleep
        self._world.powered = False
        self._world.check()


def make_machine(world: "World", bench: "Bench", power: Power, host_uart: "int | None") -> Module:
    class Pin:
        IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = 0, 1, 2, 1, 2

        def __init__(self, pin: "Any", mode: int = 0, pull: "Any" = None, value: "Any" = None, **_: "Any") -> None:
            self.name = str(pin)
            self.value(value)

        def value(self, level: "Any" = None) -> "int | None":
            world.check()
            if level is None:
                return bench.pins.get(self.name, 0)
            bench.drive(self.name, int(bool(level)))
            return None

        def on(self) -> None:
            self.value(1)

        def off(self) -> None:
            self.value(0)

        def toggle(self) -> None:
            self.value(not self.value())

        __call__ = value

    class ADC:
        ATTN_0DB, ATTN_2_5DB, ATTN_6DB, ATTN_11DB = 0, 1, 2, 3

        def __init__(self, pin: "Any", **_: "Any") -> None:
            self._pin = pin.name if isinstance(pin, Pin) else str(pin)

        def atten(self, attenuation: int) -> None:
            pass

        def read_u16(self) -> int:
            return bench.read_adc(self._pin)

    def uart(number: int, *args: "Any", **options: "Any") -> Uart:
        return Uart(world, CONSOLE if number == host_uart else number)

    return Module(
        Pin=Pin,
        ADC=ADC,
        UART=uart,
        RTC=lambda: Module(memory=power.memory),
        WDT=lambda *_, **__: Module(feed=lambda: None),
        idle=lambda: world.wait(1000),
        freq=lambda *_: 125_000_000,
        unique_id=lambda: b"simulate",
        lightsleep=lambda milliseconds: world.wait(1000 * milliseconds, (world.wire(CONSOLE),)),
        deepsleep=lambda milliseconds=0: power.reboot(Power.DEEPSLEEP, 1000 * milliseconds or _FOREVER),
        reset=lambda: power.reboot(Power.HARD),
        soft_reset=lambda: power.reboot(Power.SOFT),
        reset_cause=lambda: power.cause,
        PWRON_RESET=Power.PWRON,
        HARD_RESET=Power.HARD,
        DEEPSLEEP_RESET=Power.DEEPSLEEP,
        SOFT_RESET=Power.SOFT,
    )


def describe(error: BaseException) -> str:
    """An exception's traceback."""
    import io

    if sys.implementation.name != "micropython":
        import traceback

        return "".join(traceback.format_exception(error))
    text = io.StringIO()
    sys.print_exception(error, text)  # type: ignore[attr-defined]
    return text.getvalue()
