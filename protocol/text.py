"""A line of text readings to counts, with no floats, so that every board gets the same integers, and no allocation."""

from array import array

from protocol.image import MISSING, TOP
from protocol.portable import const

TYPE_CHECKING = False

if TYPE_CHECKING:
    from collections.abc import Sequence

    from protocol.image import Sensor

# What a byte does between fields. Quotes and brackets are blanks, which makes JSON a line of named fields.
_BLANK = const(1)
_SEPARATOR = const(2)
_ASSIGN = const(3)
_ROLES = bytearray(256)
for _role, _bytes in enumerate((b"", b" \r\n\"'{}[]()", b",;\t", b":=")):
    for _byte in _bytes:
        _ROLES[_byte] = _role

_WORDS = (b"false", b"true", b"nan", b"ovf", b"inf", b"null", b"none", b"na", b"n/a", b"infinity")
_JUNK = const(-1)
# A level may need 54 bits, so it is kept in two small integers: its last eight digits, and those before them.
_LIMB = const(100_000_000)


class TextParser:
    """Reads `31.9,1.28`, `flow:31.9 current=1.28` and JSON objects into `counts`, which has a place a sensor."""

    def __init__(self, sensors: "Sequence[Sensor]") -> None:
        self.counts = array("H", [MISSING] * len(sensors))
        self._names = [sensor.name.encode() for sensor in sensors]
        # An array, since MicroPython leaves the parts of a long integer long, and arithmetic on those allocates.
        self._scales = [array("i", [sensor.decimals]) for sensor in sensors]
        for s, scale in zip(sensors, self._scales):
            for level in (s.offset, -1 << 55 if s.low is None else s.low, 1 << 55 if s.high is None else s.high):
                scale.extend(array("i", divmod(level, _LIMB)))

    def parse(self, line: "bytes | bytearray", at: int, end: int) -> bool:
        """Whether `line[at:end]` is a tick, and not noise or empty. Only then is `counts` meaningful."""
        first = at
        named = False
        while at < end:
            byte = line[at]
            at += 1
            if byte > 57:
                if byte == 62 and at - first > 1 and line[at - 2] == 45:  # "->" ends a serial monitor's timestamp.
                    first = at
                    named = False
                elif _ROLES[byte] == _ASSIGN:
                    named = True
        return self._by_name(line, first, end) if named else self._by_place(line, first, end)

    def _clear(self) -> int:
        counts = self.counts
        for sensor in range(len(counts)):
            counts[sensor] = MISSING
        return len(counts)

    def _by_place(self, line: "bytes | bytearray", at: int, end: int) -> bool:
        """A tick has a field for every sensor, not all empty, and may end with a separator."""
        size = self._clear()
        field = 0
        empty = True
        values = False
        while at < end:
            role = _ROLES[line[at]]
            if role == _SEPARATOR:
                field += empty
                empty = True
            elif not role:
                start = at
                at = _word_end(line, at, end)
                count = _count(line, start, at, self._scales[field]) if field < size else _JUNK
                if count < 0:
                    return False
                self.counts[field] = count
                field += 1
                empty = False
                values = True
                continue
            at += 1
        return values and field <= size <= field + empty

    def _by_name(self, line: "bytes | bytearray", at: int, end: int) -> bool:
        """A tick has a value for some sensor, or nothing but a field for each. Other names are passed over."""
        size = self._clear()
        sensor = size - 1
        fields = others = 0
        values = False
        while at < end:
            if _ROLES[line[at]]:
                at += 1
                continue
            # Names mostly come in order, so the search starts after the last one found.
            start = tries = 0
            while not start and tries < size:
                sensor = (sensor + 1) % size
                start = _value_start(line, at, end, self._names[sensor])
                tries += 1
            at = _word_end(line, start or at, end)
            if not start:
                others += 1
                continue
            if at < end and _ROLES[line[at]] == _ASSIGN:  # The value was empty, and this is the next name.
                at = start
            if at + 1 < end and line[at] == 44 and 47 < line[at + 1] < 58:
                after = _word_end(line, at + 1, end)
                if after == end or _ROLES[line[after]] != _ASSIGN:
                    return False  # A decimal comma, which would be misread.
            count = _count(line, start, at, self._scales[sensor]) if at > start else MISSING
            fields += 1
            if count >= 0:
                self.counts[sensor] = count
                values = True
        return values or (fields == size and not others)


def _word_end(line: "bytes | bytearray", at: int, end: int) -> int:
    roles = _ROLES
    while at < end and not roles[line[at]]:
        at += 1
    return at


def _starts(line: "bytes | bytearray", at: int, end: int, word: bytes) -> bool:
    """Whether `word` comes next, in either letter case."""
    if end - at < len(word):
        return False
    for byte in word:
        if line[at] != byte and not (line[at] ^ byte == 32 and 96 < byte | 32 < 123):
            return False
        at += 1
    return True


def _value_start(line: "bytes | bytearray", at: int, end: int, name: bytes) -> int:
    """Where the value starts, if `name` and a colon or an equals sign come next. Otherwise 0."""
    if not _starts(line, at, end, name):
        return 0
    at += len(name)
    assigned = False
    while at < end and _ROLES[line[at]] & _BLANK:  # Blanks and signs.
        assigned = assigned or _ROLES[line[at]] == _ASSIGN
        at += 1
    return at if assigned else 0


def _count(line: "bytes | bytearray", at: int, end: int, scale: "array[int]") -> int:
    """The count that `Sensor.count` gives for the value in `line[at:end]`, or _JUNK."""
    decimals, offset_high, offset_low, least_high, least_low, most_high, most_low = scale
    sign = 1
    if line[at] == 45 or line[at] == 43:  # A minus or a plus.
        sign = 44 - line[at]
        at += 1
    # The exponent decides which digit rounds, so first find where the digits end, and the place of the first.
    stop = at
    point = -1
    while stop < end and (47 < line[stop] < 58 or (line[stop] == 46 and point < 0)):
        if line[stop] == 46:
            point = stop
        stop += 1
    place = (stop if point < 0 else point) - at - 1
    if stop - at <= (point >= 0):
        for word in _WORDS:
            if len(word) == end - at and _starts(line, at, end, word):
                if word is not _WORDS[0] and word is not _WORDS[1]:
                    return MISSING
                return _count(b"01", 5 - len(word), 6 - len(word), scale)
        return _JUNK
    if stop < end:
        digit = stop + 1
        if digit < end and (line[digit] == 45 or line[digit] == 43):
            digit += 1
        if line[stop] | 32 != 101 or digit == end:
            return _JUNK
        exponent = 0
        while digit < end:
            if not 47 < line[digit] < 58:
                return _JUNK
            exponent = min(exponent * 10 + line[digit] - 48, 99999)
            digit += 1
        place += -exponent if line[stop + 1] == 45 else exponent

    while at < stop and line[at] < 49:  # Leading zeros, and the point among them.
        place -= line[at] == 48
        at += 1
    if at == stop:
        place = -99
    elif place > 308:  # As a float it would be infinite.
        return MISSING
    place += decimals
    high = low = 0
    if place > 15:
        high = _LIMB
        place = -99
    while place > -2:
        at += at == point
        digit = line[at] - 48 if at < stop else 0
        at += 1
        if place > 7:
            high = high * 10 + digit
        elif place >= 0:
            low = low * 10 + digit
        else:
            # A tie rounds up, which for a negative value is toward zero.
            while digit == 5 and sign < 0 and at < stop:
                digit += line[at] > 48
                at += 1
            low += digit > (4 if sign > 0 else 5)
        place -= 1
    high *= sign
    low *= sign
    if _minus(high - least_high, low - least_low) < 0 or _minus(high - most_high, low - most_low) > 0:
        return MISSING
    low = _minus(high - offset_high, low - offset_low)
    return 0 if low < 0 else TOP if low > TOP else low


def _minus(high: int, low: int) -> int:
    """A difference of two levels: exact where it is small, and of the right sign elsewhere."""
    return (3 if high > 3 else -3 if high < -3 else high) * _LIMB + low
