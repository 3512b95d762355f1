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
    """`port` is a UART, or None for the REPL's own port. `receive` leaves what it found in `line` or `payload`."""

    def __init__(self, port: "Any", poller: "Any") -> None:
        self._in: "Any" = port or sys.stdin.buffer
        self._out: "Any" = port or sys.stdout.buffer
        self._ready: "Any" = select.poll()
        for each in (poller, self._ready):
            each.register(port or sys.stdin, select.POLLIN)
        self._byte = bytearray(1)
        self.line = bytearray()
        self.reserve(0)
        self.repl = self._binary = False
        self.bad = self._start = self._size = self._end = self._keys = 0
        self.heard: int = clock.ticks_ms()

    def reserve(self, sensors: int) -> None:
        """Make room for a line or a frame with this many readings."""
        size = 256 + 48 * sensors
        if size > len(self.line):
            self.payload, self._words, self._frame = bytearray(size), bytearray(size // 3), bytearray(size)
            self.line = self.line + bytes(size - len(self.line))

    def receive(self) -> int:
        """Read up to the end of a frame or a line. Returns a payload's length, minus a line's, or 0 for neither."""
        line = self.line
        for turn in range(len(line)):  # An endless stream must not keep the node from its ticks.
            for _ in self._ready.ipoll(0):
                break
            else:
                break
            if not self._in.readinto(self._byte):
                break
            byte = self._byte[0]
            if not turn:
                now = clock.ticks_ms()
                if self._keys < 0 and not 0 <= clock.ticks_diff(now, self.heard) < _QUIET:
                    self._keys = 0
                self.heard = now
            if self._keys >= 0:
                # Ctrl-C is the owner's only after Enter or Ctrl-C on a quiet line, which noise does not imitate.
                if byte == 3 and self._keys and self.repl:
                    raise KeyboardInterrupt
                self._keys = 1 if byte == 3 or byte == 13 else -1
            size = self._size
            if byte and byte != 10 and byte != 13:
                if size < len(line):
                    line[size] = byte
                if size <= len(line):
                    self._size = size + 1
                if byte < 9 or byte > 126:
                    self._binary = True
                continue
            if size > len(line):
                self.bad += 1
                found = size = 0
            elif byte:
                found = -size
                size = 0
            elif self._binary:
                found = decode(line, self._start, size, self.payload)
                self.bad += not found
                size = self._start
            else:  # Half a line, and a frame from another writer is cutting in. The rest will follow it.
                found = 0
            self._start = self._size = size
            self._binary = False
            if found:
                return found
        return 0

    def begin(self, kind: int) -> None:
        """Start a message of words."""
        self._words[0] = kind
        self._end = 1

    def put(self, word: int) -> None:
        struct.pack_into("<i", self._words, self._end, word)
        self._end += 4

    def send(self, payload: bytes = b"") -> None:
        """Send `payload`, or else the words since `begin`."""
        data = self._words
        size = self._end
        frame = self._frame
        if payload:
            size = len(payload)
            data, frame = bytearray(payload + b".."), bytearray(2 * size + 12)
        self._out.write(frame, encode(data, size, frame))
