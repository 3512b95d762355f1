# Generated from kernel.py by tools/make_viper.py. Do not edit.
# mypy: ignore-errors
import micropython

from edge.kernel import tend, hold


@micropython.viper
def step(detector, readings):
    m = ptr32(0)
    memory = detector._m
    m = ptr32(memory)
    end = m[12]
    m[12] = m[5]
    readings[end - 1]
    row = 0
    x = ptr16(readings)
    inputs = ptr32(int(m) + (m[7] << 2))
    while row < end:
        p = ptr32(int(m) + (m[m[8] + m[21]] << 2))
        while p[0]:
            t = ptr32(int(m) + (p[0] << 2))
            others = t[1]
            reading = x[row + t[2]]
            if not t[0] | others | reading >> 15:
                t = ptr32(int(t) + (3 << 2))
            else:
                inputs[0] = reading
                seen = reading
                n = others
                while n:
                    v = x[row + t[2 + n]]
                    inputs[n] = v
                    seen |= v
                    n -= 1
                kind = t[0] | seen >> 15 << 1
                t = ptr32(int(t) + (3 + others << 2))
                if kind == 1:
                    last = ptr32(int(m) + (t[0] << 2))
                    v = m[16] - last[1]
                    inputs[1] = last[0]
                    last[0] = reading
                    last[1] = m[16]
                    while t[1] < v:
                        t = ptr32(int(t) + (2 << 2))
                    t = ptr32(int(m) + (t[2] << 2))
                elif kind:
                    t = ptr32(int(m) + (int(detector._calls[0](memory, p[0])) << 2))
                    reading = inputs[0]
            while t[0]:
                fault = ptr32(int(m) + (t[0] << 2))
                v = t[1] + t[6] * reading
                if others:
                    v += t[7] * inputs[1]
                    if others > 1:
                        v += t[8] * inputs[2]
                        n = others
                        while n > 2:
                            v += t[6 + n] * inputs[n]
                            n -= 1
                v = (v & 1073741823) - 536870912 >> t[2]
                if v + 4096 >> 13:
                    v = 4096 if v > 0 else -4096
                n = t[5] + t[4] * v
                if t[3]:
                    n += t[3] * (v * v >> 8)
                fault[0] = fault[0] + ((n & 1073741823) - 536870912 >> 5)
                t = ptr32(int(t) + (7 + others << 2))
            p = ptr32(int(p) + (1 << 2))
        wake = 0
        while p[1]:
            p = ptr32(int(p) + (1 << 2))
            fault = ptr32(int(m) + (p[0] << 2))
            v = fault[0] - 536870912
            fault[0] = 536870912
            if m[23]:
                v = int(detector._calls[1](memory, p[0], v))
            if v > m[3]:
                v = m[3]
            if fault[1]:
                v += fault[1]
            else:
                fault[2] = m[16]
            if v <= 0:
                v = 0
                wake |= fault[3]
            elif v > m[1]:
                wake |= fault[3] ^ 1
            fault[1] = v
        m[16] = m[16] + 1
        m[20] = m[20] - 1
        if not m[20]:
            n = m[m[9] + 3 * m[19] + 2]
            if m[10]:
                n = int(detector._calls[2](memory, n))
            m[19] = n
            p = ptr32(int(m) + (m[9] + 3 * n << 2))
            m[20] = p[1]
            if not m[11]:
                m[21] = p[0]
        if m[11]:
            detector._calls[3](memory)
        row += m[5]
        if wake or m[16] == m[14]:
            detector._settle()


@micropython.viper
def draw(memory, stream: int) -> int:
    m = ptr32(memory)
    left = m[16] >> 15 & 32767
    right = m[16] & 32767
    key = m[13] + stream
    rounds = 6
    while rounds:
        key = (key >> 7) + (key & 32767) * 20077 + 12345
        mixed = (right ^ key) & 32767
        mixed *= mixed ^ 11595
        mixed = (left ^ mixed ^ mixed >> 15) & 32767
        left = right
        right = mixed
        rounds -= 1
    return int(left << 15 | right)


@micropython.viper
def choose(memory, choice: int) -> int:
    m = ptr32(memory)
    value = int(draw(memory, 0))
    while m[choice] < value:
        choice += 2
    return int(m[choice + 1])


@micropython.viper
def pursue(memory):
    m = ptr32(memory)
    p = ptr32(int(m) + (m[11] << 2))
    highest = p[0]
    chase = 0
    statistic = 26 + 1
    at = m[11] + 5
    while statistic < m[6]:
        if m[statistic] > highest:
            highest = m[statistic]
            chase = at
        statistic += 5
        at += 2
    if not chase or m[23] or highest > m[1]:
        m[22] = 0
        wanted = m[m[9] + 3 * m[19]]
    else:
        ticks = m[22]
        m[22] = ticks + 1 & 536870912 - 1
        if p[3] and ticks and (not ticks & ticks - 1):
            wanted = m[p[4] + ((int(draw(memory, 1)) >> 15) * p[3] >> 15)]
        else:
            wanted = m[m[chase] + m[chase + 1] * m[21]]
    m[21] = m[p[2] + m[21] * p[1] + wanted] if p[2] else wanted


CALLS = (tend, hold, choose, pursue)
