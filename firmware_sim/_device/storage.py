"""Flash memory in a file, for littlefs to run on, with a power supply that can fail in any write."""

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

    from firmware_sim._device.world import World

BLOCK_BYTES = 4096
BLOCKS = 256

_EIO = -5


class Flash:
    """`writes` counts programs and erases. Write number `cut` is done only in the part `torn`, and the power fails."""

    def __init__(self, world: "World", path: str) -> None:
        self.world = world
        self.file = open(path, "r+b")  # noqa: SIM115
        self.writes = 0
        self.cut = -1
        self.torn = 0.0
        self.device: "Device | None" = None

    def store(self, address: int, data: "Any", repeats: int = 1) -> int:
        size = len(data) * repeats
        if self.writes == self.cut:
            size = int(size * self.torn)
            self.cut = -1
            self.world.powered = False
            self.device = None
        self.writes += 1
        self.file.seek(address)
        while size > 0:
            size -= self.file.write(data[:size])
        return 0 if self.device else _EIO


class Device:
    """One boot's block device. It is dead once another replaces it, so that no finaliser can write after the end."""

    def __init__(self, flash: Flash) -> None:
        self._flash = flash
        flash.device = self

    def readblocks(self, block: int, data: bytearray, offset: int = 0) -> int:
        self._flash.file.seek(block * BLOCK_BYTES + offset)
        self._flash.file.readinto(data)
        return 0

    def writeblocks(self, block: int, data: bytearray, offset: int = 0) -> int:
        return self._flash.store(block * BLOCK_BYTES + offset, data) if self._flash.device is self else _EIO

    def ioctl(self, operation: int, block: int) -> int:
        if operation == 6:
            alive = self._flash.device is self
            return self._flash.store(block * BLOCK_BYTES, b"\xff" * 256, BLOCK_BYTES // 256) if alive else _EIO
        return BLOCKS if operation == 4 else BLOCK_BYTES if operation == 5 else 0
