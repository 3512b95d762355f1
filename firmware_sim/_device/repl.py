"""A board's REPL: enough of the friendly one to type at, and the raw one that mpremote speaks."""

from firmware_sim._device.hardware import describe

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

    from firmware_sim._device.hardware import Text

_RAW = "raw REPL; CTRL-B to exit\n>"
_WINDOW = 128
_FRIENDLY = "\nMicroPython on a simulated board\n>>> "


def serve(console: "Text", names: "dict[str, Any]", raw: bool) -> bool:
    """Run until Ctrl-D asks for a soft reboot. Returns whether that was in the raw REPL, which it then returns to."""
    console.write(_RAW if raw else _FRIENDLY)
    line = b""
    while True:
        key = console.buffer.read(1) or b""
        if key == b"\x01" and line == b"\x05A":
            console.write("\x04" + _run(_paste(console), "exec", names) + "\x04>")
        elif key in (b"\x01", b"\x02"):
            raw = key == b"\x01"
            console.write("\n" + _RAW if raw else _FRIENDLY)
        elif key == b"\x03":
            console.write("" if raw else "\n>>> ")
        elif key == b"\x04" and not line:
            console.write("OK\nMPY: soft reboot\n" if raw else "\nMPY: soft reboot\n")
            return raw
        elif key == b"\x04" and raw:
            console.write("OK")
            console.write("\x04" + _run(line, "exec", names) + "\x04>")
        elif key == b"\r" and not raw:
            console.write("\n")
            console.write((_run(line, "single", names) if line.strip() else "") + ">>> ")
        else:
            if raw or (key >= b" " and len(line) < 1000):
                line += key
                console.buffer.write(b"" if raw else key)
            continue
        line = b""


def _paste(console: "Text") -> bytes:
    """Raw paste: the host may send a window of bytes for each 0x01, and ends with Ctrl-D."""
    console.buffer.write(bytes((82, 1, _WINDOW, 0, 1)))
    source = bytearray()
    while (key := console.buffer.read(1) or b"") != b"\x04":
        source += key
        if not len(source) % _WINDOW:
            console.write("\x01")
    console.write("\x04")
    return bytes(source)


def _run(source: bytes, mode: str, names: "dict[str, Any]") -> str:
    """Run code, and return its traceback if it has one."""
    try:
        if mode == "single":
            try:
                code = compile(source, "<stdin>", "eval")
            except SyntaxError:
                pass
            else:
                value = eval(code, names)
                return "" if value is None else repr(value) + "\n"
        exec(compile(source, "<stdin>", "exec"), names)
    except (Exception, KeyboardInterrupt) as error:
        return describe(error)
    return ""
