"""The part of msgpack that a node needs: nil, booleans, integers, text, bytes and arrays."""

import struct

from protocol.portable import const, crc32

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

_DEPTH = const(8)


def pack(value: "Any") -> bytes:
    """The shortest msgpack encoding of `value`."""
    if value is None or value is True or value is False:
        return b"\xc0" if value is None else b"\xc3" if value else b"\xc2"
    if isinstance(value, int):
        if -32 <= value < 128:
            return bytes((value & 255,))
        return _tagged(0xCC, "BHIQ", value, value) if value > 0 else _tagged(0xD0, "bhiq", value, ~value << 1)
    if isinstance(value, (list, tuple)):
        size = len(value)
        head = bytes((0x90 | size,)) if size < 16 else _tagged(0xDC, "HI", size, size)
        return head + b"".join([pack(item) for item in value])
    text = isinstance(value, str)
    data = value.encode() if text else bytes(value)
    size = len(data)
    return (bytes((0xA0 | size,)) if text and size < 32 else _tagged(0xD9 if text else 0xC4, "BHI", size, size)) + data


def _tagged(tag: int, codes: str, value: int, magnitude: int) -> bytes:
    for code in codes:
        if not magnitude >> 8 * struct.calcsize(">" + code):
            return struct.pack(">B" + code, tag, value)
        tag += 1
    raise ValueError("too large")


def unpack(data: "bytes | bytearray", start: int = 0, end: "int | None" = None) -> "Any":
    """The one value that fills `data[start:end]`. Anything else is a ValueError."""
    end = len(data) if end is None else end
    value, at = _read(data, start, end, _DEPTH)
    if at != end:
        raise ValueError("bad msgpack")
    return value


def _read(data: "bytes | bytearray", at: int, end: int, depth: int) -> "tuple[Any, int]":
    if at >= end or not depth:
        raise ValueError("bad msgpack")
    tag = data[at]
    at += 1
    if tag < 0x80 or tag >= 0xE0:
        return (tag if tag < 0x80 else tag - 256), at
    # What follows each tag from 0xC0: a struct code, "." for nothing, "?" for a type that we do not take.
    code = "?" if tag < 0x90 else "." if tag < 0xC0 else ".?..BHI?????BHIQbhiq?????BHIHI??"[tag - 0xC0]
    size = tag & (15 if tag < 0xA0 else 31)
    if code != ".":
        after = end + 1 if code == "?" else at + struct.calcsize(">" + code)
        if after > end:
            raise ValueError("bad msgpack")
        size = struct.unpack_from(">" + code, data, at)[0]
        at = after
    if 0xC0 <= tag <= 0xC3:
        return (None if tag == 0xC0 else tag == 0xC3), at
    if 0xCC <= tag <= 0xD3:
        return size, at
    if size > end - at:
        raise ValueError("bad msgpack")
    if tag < 0xA0 or tag >= 0xDC:
        items = [None] * size
        for i in range(size):
            items[i], at = _read(data, at, end, depth - 1)
        return items, at
    raw = bytes(data[at : at + size])
    return (raw if 0xC4 <= tag <= 0xC6 else raw.decode()), at + size


def seal(data: bytes) -> bytes:
    """`data`, followed by its CRC-32 as a msgpack uint32."""
    return data + struct.pack(">BI", 0xCE, crc32(data))


def is_sealed(data: "bytes | bytearray") -> bool:
    """Whether `data` ends with the checksum that `seal` gave it."""
    return len(data) > 5 and data[-5:] == struct.pack(">BI", 0xCE, crc32(memoryview(data)[:-5]))
