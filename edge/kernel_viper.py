# Generated from kernel.py by tools/make_viper.py. Do not edit.
# mypy: ignore-errors
import micropython


@micropython.viper
def advance(memory, readings, row: int, end: int) -> int:
    m = ptr32(memory)
    x = ptr16(readings)
    while row < end:
        p = m[m[8] + m[20]]
        group = m[p]
        while group:
            if m[group]:
                t = int(select(memory, readings, row, group))
                reading = m[m[7]]
            else:
                t = group + 2
                reading = x[row + m[group + 1]]
                if reading > 32767:
                    m[16] += 1
                    t = 0
            fault = m[t]
            while fault:
                v = m[t + 2] + m[t + 7] * reading
                after = m[t + 1]
                weight = t + 8
                at = m[7]
                while weight < after:
                    at += 1
                    v += m[weight] * m[at]
                    weight += 1
                v = (v & 1073741823) - 536870912 >> m[t + 3]
                if v > 4096:
                    v = 4096
                elif v < -4096:
                    v = -4096
                m[fault] += (m[t + 6] + m[t + 4] * (v * v >> 8) + m[t + 5] * v & 1073741823) - 536870912 >> 5
                t = after
                fault = m[t]
            p += 1
            group = m[p]
        wake = 0
        p += 1
        fault = m[p]
        while fault:
            v = m[fault] - 536870912
            m[fault] = 536870912
            if m[22]:
                v = int(hold(memory, fault, v))
            if v > m[3]:
                v = m[3]
            if not m[fault + 1]:
                m[fault + 2] = m[15]
            v += m[fault + 1]
            if v <= 0:
                v = 0
                wake |= m[fault + 3]
            elif v > m[1]:
                wake |= m[fault + 3] ^ 1
            m[fault + 1] = v
            p += 1
            fault = m[p]
        m[15] += 1
        m[19] -= 1
        if not m[19]:
            p = m[m[9] + 3 * m[18] + 2]
            if m[10]:
                p = int(choose(memory, p))
            m[18] = p
            p = m[9] + 3 * p
            m[19] = m[p + 1]
            if not m[11]:
                m[20] = m[p]
        if m[11]:
            pursue(memory)
        row += m[5]
        if wake or m[15] == m[13]:
            return row
    return 0


@micropython.viper
def select(memory, readings, row: int, group: int) -> int:
    m = ptr32(memory)
    x = ptr16(readings)
    kind = m[group]
    width = m[group + 1]
    inputs = m[7]
    absent = 0
    variant = 0
    i = 0
    while i < width:
        v = x[row + m[group + 2 + i]]
        if v > 32767:
            v = 0
            absent += 1
            variant = i + 1
        m[inputs + i] = v
        i += 1
    m[16] += absent
    p = group + 2 + width
    if kind == 1:
        return 0 if absent > 1 else int(m[p + variant])
    if absent:
        return 0
    if kind == 2:
        last = m[p]
        gap = m[15] - m[last + 1]
        m[inputs + 1] = m[last]
        m[last] = m[inputs]
        m[last + 1] = m[15]
        while m[p + 1] < gap:
            p += 2
        return int(m[p + 2])
    cell = 0
    i = 0
    while i < width:
        cell *= m[p]
        edge = p + 1
        while m[edge] <= m[inputs + i]:
            edge += 1
            cell += 1
        p += m[p] + 1
        i += 1
    width = m[p] + 1
    p += 1
    while m[p]:
        m[m[p]] += m[p + 1 + cell] - 536870912
        p += width
    return 0


@micropython.viper
def hold(memory, fault: int, step: int) -> int:
    m = ptr32(memory)
    score = m[fault + 4] + (step >> 6)
    m[fault + 4] = 0 if score < 0 else 536870912 if score > 536870912 else score
    if not m[fault + 3]:
        return step
    room = m[2] - m[fault + 1]
    if step < 0 - m[4]:
        step = 0 - m[4]
    return int(room if step > room else step)


@micropython.viper
def draw(memory, stream: int) -> int:
    m = ptr32(memory)
    left = m[15] >> 15 & 32767
    right = m[15] & 32767
    key = m[12] + stream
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
    p = m[11]
    highest = m[p]
    chase = 0
    fault = 25
    at = p + 5
    while fault < m[6]:
        if m[fault + 1] > highest:
            highest = m[fault + 1]
            chase = at
        fault += 5
        at += 2
    if not chase or m[22] or highest > m[1]:
        m[21] = 0
        wanted = m[m[9] + 3 * m[18]]
    else:
        ticks = m[21]
        m[21] = ticks + 1 & 536870912 - 1
        if m[p + 3] and ticks and (not ticks & ticks - 1):
            wanted = m[m[p + 4] + ((int(draw(memory, 1)) >> 15) * m[p + 3] >> 15)]
        else:
            wanted = m[m[chase] + m[chase + 1] * m[20]]
    m[20] = m[m[p + 2] + m[20] * m[p + 1] + wanted] if m[p + 2] else wanted
