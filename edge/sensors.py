"""The user's sensors: a function that reads, and hooks that switch the power."""

from protocol.image import MISSING

TYPE_CHECKING = False

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from protocol import image

    Hook = Callable[[], object] | None


class Sensor:
    """A sensor whose value, in the problem's unit, is `read() * scale + offset`.

    `wake` is called before a reading if the sensor is asleep, and `sleep` once the coming tick does not need it.
    Integers of up to 16 bits, such as an ADC's, are scaled with no allocation.
    """

    def __init__(
        self, read: "Callable[[], Any]", wake: "Hook" = None, sleep: "Hook" = None, scale: float = 1, offset: float = 0
    ) -> None:
        self._read = read
        self._wake = wake
        self._sleep = sleep
        self._scale = scale
        self._offset = offset
        self._on = False
        self.errors = 0

    def _bind(self, planned: "image.Sensor") -> "tuple[Any, ...]":
        """How readings become one plan's counts. The gain is in three parts, so that each product stays small."""
        unit = 10**planned.decimals
        gain = round(self._scale * unit * (1 << 26))
        base = round(self._offset * unit * 8192) + 4096
        return planned, unit, gain >> 26, gain >> 13 & 8191, gain & 8191, base >> 13, base & 8191

    def _count(self, binding: "tuple[Any, ...]") -> int:
        planned, unit, whole, part, rest, base, half = binding
        try:
            if not self._on:
                if self._wake:
                    self._wake()
                self._on = True
            raw = self._read()
            if isinstance(raw, float):
                level = int(((raw * self._scale + self._offset) * unit + 0.5) // 1)  # NaN and infinity raise.
            else:
                level = raw * whole + base + (raw * part + (raw * rest >> 13) + half >> 13)
            return int(planned.count(level))
        except Exception:
            self.errors += 1
            return MISSING

    def _rest(self) -> None:
        try:
            if self._on and self._sleep:
                self._sleep()
        except Exception:
            self.errors += 1
        self._on = False
