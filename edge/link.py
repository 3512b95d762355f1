"""A serial port as a node uses it: frames and lines in, frames out, through buffers that a tick never grows."""

import select
import struct
import sys
import time

from protocol.frames import decode, encode
from protocol.portable import const

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

clock: "Any" = time

_QUIET = const(50)  # Milliseconds.


class Link:
    """`port` is a UART, or None for the REPL's own port. What `receive` found is at the start of `data`."""

    def __init__(self, port: "Any", poller: "Any") -> None:
        self._in: "Any" = port or sys.stdin.buffer
        self._out: "Any" = port or sys.stdout.buffer
        self._ready: "Any" = select.poll()
        for each in (poller, self._ready):
            each.register(port or sys.stdin, select.POLLIN)
        self._byte = bytearray(1)
        self.data = bytearray()
        self.reserve(0)
        self.repl = False
        self.bad = self._size = self._end = self._keys = 0
        self.heard: int = clock.ticks_ms()

    def reserve(self, sensors: int) -> None:
        """Make room for a line or a frame with this many readings."""
        size = 256 + 48 * sensors
        if size > len(self.data):
            self.data, self._payload, self._frame = bytearray(size), bytearray(size // 3), bytearray(size)

    def receive(self) -> int:
        """Read up to the end of a frame or a line. Returns a payload's length, minus a line's, or 0 for neither."""
        data = self.data
        now = clock.ticks_ms()
        for _ in range(len(data)):  # An endless stream must not keep the node from its ticks.
            for _ in self._ready.ipoll(0):
                break
            else:
                break
            if not self._in.readinto(self._byte):
                break
            byte = self._byte[0]
            size = self._size
            # Ctrl-C is for the owner only after Enter or Ctrl-C on a quiet line, which noise does not imitate.
            if self._keys < 0 and now != self.heard and not 0 <= clock.ticks_diff(now, self.heard) < _QUIET:
                self._keys = 0
            self.heard = now
            if byte == 3 and self._keys > 0 and self.repl:
                raise KeyboardInterrupt
            self._keys = 1 if self._keys >= 0 and (byte == 3 or byte == 13) else -1
            if byte and byte != 10 and byte != 13:
                if size < len(data):
                    data[size] = byte
                self._size = min(size, len(data)) + 1
            elif size:
                self._size = 0
                size = 0 if size > len(data) else -size if byte else decode(data, size)
                if size:
                    return size
                self.bad += 1
        return 0

    def begin(self, kind: int) -> None:
        """Start a message of words."""
        self._payload[0] = kind
        self._end = 1

    def put(self, word: int) -> None:
        struct.pack_into("<i", self._payload, self._end, word)
        self._end += 4

    def send(self, payload: bytes = b"") -> None:
        """Send `payload`, or else the words since `begin`."""
        data, size, frame = self._payload, self._end, self._frame
        if payload:
            size = len(payload)
            data, frame = bytearray(payload + b".."), bytearray(2 * size + 12)
        self._out.write(frame, encode(data, size, frame))
