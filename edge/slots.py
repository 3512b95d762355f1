"""Two files, each with a plan and its generation. The highest generation that loads is the active plan.

    active     spare      event      then
    EMPTY      EMPTY      update     ACTIVE, EMPTY
    ACTIVE     any        update     STANDBY, ACTIVE     the spare is written with the next generation
    ACTIVE     STANDBY    rollback   STANDBY, ACTIVE     the same, with the plan that it already holds
    ACTIVE     any        power cut  ACTIVE, as before or DAMAGED; or the write was whole, and counts

The active slot is never written, and the one write is the commit.
"""

import struct

from protocol.packing import is_sealed, seal
from protocol.portable import const

TYPE_CHECKING = False

if TYPE_CHECKING:
    from collections.abc import Callable

EMPTY = "empty"
DAMAGED = "damaged"  # A checksum fails.
REFUSED = "refused"  # Sound, but this firmware cannot run it.
STANDBY = "standby"
ACTIVE = "active"

_FILES = ("plan.a", "plan.b")
_VERSION = const(1)
_HEADER = const(10)


class Slots:
    """`states` and `ids` describe the two slots. `start` is given the newest plan, and if it raises, the other."""

    def __init__(self, start: "Callable[[bytes], object]") -> None:
        self.states = [EMPTY, EMPTY]
        self.ids = [b"", b""]
        self._generations = generations = [0, 0]
        for slot in (0, 1):
            try:
                header = self.read(slot, -_HEADER, _HEADER)
                self.states[slot] = DAMAGED
                image = self.read(slot)
                if is_sealed(header) and header[0] == _VERSION and is_sealed(image):
                    generations[slot] = struct.unpack_from(">I", header, 1)[0]
                    self.ids[slot] = image[-4:]
                    self.states[slot] = STANDBY
            except (OSError, MemoryError):
                pass
            image = b""
        for slot in (0, 1) if generations[0] > generations[1] else (1, 0):
            if self.states[slot] == STANDBY and ACTIVE not in self.states:
                try:
                    start(self.read(slot))
                    self.states[slot] = ACTIVE
                except Exception:
                    self.states[slot] = REFUSED

    def read(self, slot: int, offset: int = 0, size: int = -1) -> bytes:
        """A slot's image, or a part of it."""
        with open(_FILES[slot], "rb") as file:
            file.seek(_HEADER + offset)
            return file.read(size)

    def commit(self, image: "bytes | bytearray") -> None:
        """Make `image`, which has loaded, the active plan. The one that was active stands by."""
        states = self.states
        plan = bytes(image[-4:])
        slot = int(states[0] == ACTIVE)
        if ACTIVE not in states:
            slot = int(self._generations[0] > self._generations[1])
        elif self.ids[1 - slot] == plan:
            return
        generation = max(self._generations) + 1
        states[slot] = DAMAGED
        self.ids[slot] = b""
        with open(_FILES[slot], "wb") as file:
            file.write(seal(struct.pack(">BI", _VERSION, generation)))
            file.write(image)
        # Worn flash can take a write and keep something else.
        for at in range(0, len(image), 256):
            if self.read(slot, at, 256) != image[at : at + 256]:
                raise OSError("the flash did not keep the plan")
        if ACTIVE in states:
            states[1 - slot] = STANDBY
        states[slot] = ACTIVE
        self.ids[slot] = plan
        self._generations[slot] = generation
