"""The micro:bit's MicroPython firmware under QEMU, reached through its serial port."""

import os
import select
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

FIRMWARE = Path("/usr/share/firmware-microbit-micropython/firmware.hex")
NEEDS = "needs Debian's qemu-system-arm and firmware-microbit-micropython"

_PATIENCE = 60
_RECEIVE_BUFFER = 63  # The firmware drops what does not fit.


def is_installed() -> bool:
    return bool(shutil.which("qemu-system-arm")) and FIRMWARE.exists()


class Microbit:
    """A Cortex-M0 whose clock counts instructions: each takes a nanosecond."""

    def __enter__(self) -> "Microbit":
        options = (
            f"-M microbit -device loader,file={FIRMWARE} -display none -monitor none -serial stdio -icount shift=0"
        )
        command = ["qemu-system-arm", *options.split()]
        self._qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        return self

    def __exit__(self, *_: object) -> None:
        with self._qemu:
            self._qemu.kill()

    def boot(self, files: Mapping[str, str], until: bytes) -> str:
        """Copy the files through the raw REPL, restart into main.py, and return what it prints up to `until`."""
        self.exchange(b"", b">>> ")
        self.exchange(b"\x01", b"\n>")
        for name, text in files.items():
            self._run(f"f=open({name!r},'w')")
            while text:
                size = max(n for n in range(1, 50) if len(f"f.write({text[:n]!a})") < _RECEIVE_BUFFER)
                self._run(f"f.write({text[:size]!a})")
                text = text[size:]
            self._run("f.close()")
        self.exchange(b"\x02", b">>> ")
        self.exchange(b"\x04", b"soft reboot\r\n")
        return self.exchange(b"", until)

    def exchange(self, data: bytes, until: bytes) -> str:
        """Send `data`, and return what comes back before `until`."""
        assert self._qemu.stdin and self._qemu.stdout
        self._qemu.stdin.write(data)
        answer = b""
        while not answer.endswith(until):
            ready = select.select([self._qemu.stdout], [], [], 1 if b"Traceback" in answer else _PATIENCE)[0]
            byte = os.read(self._qemu.stdout.fileno(), 1) if ready else b""
            if not byte:
                raise RuntimeError(f"the micro:bit stopped after {answer[-1000:]!r}")
            answer += byte
        return answer.removesuffix(until).decode(errors="replace")

    def _run(self, code: str) -> None:
        if (answer := self.exchange(code.encode() + b"\x04", b"\x04>")) != "OK\x04":
            raise RuntimeError(f"the micro:bit answered {answer!r}")
