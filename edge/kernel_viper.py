# Generated from kernel.py by tools/make_viper.py. Do not edit.
# mypy: ignore-errors
import micropython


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
            n = fault[1]
            if not n:
                fault[2] = m[16]
            v += n
            if not v > 0:
                v = 0
            fault[1] = v
            if fault[3] & 1:
                if not v:
                    wake = 1
            elif v > m[1]:
                wake = 1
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
        row += int(m[5])
        if wake or m[16] == m[14]:
            detector._settle()
