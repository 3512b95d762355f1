"""One tick of the GLR CuSum and of its schedule, in integers. This is the detector's only definition.

It runs as it stands on any Python, `tools/make_viper.py` turns it into `kernel_viper.py`, and the planner compiles
it with Numba. So it keeps to what all three take: integers, two flat arrays, `while` and `if`.

Viper loads words unsigned on 64-bit machines. Every word that is compared or shifted is therefore kept between 0 and
2**30: a signed sum carries a bias of HALF, and is masked before use.
"""

from protocol.portable import const

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

HALF = const(1 << 29)
_MASK = const((1 << 30) - 1)
_TOP = const(0x7FFF)
_EDGE = const(4096)

# The words of memory, which `edge.loader` fills. Word 0 is 0, so address 0 is an empty list.
THRESHOLD = const(1)
CEILING = const(2)
CAP = const(3)
FALL = const(4)
STRIDE = const(5)  # Readings in a row.
FAULTS_END = const(6)
INPUTS = const(7)  # The address of scratch space for one group's readings.
ACTIONS = const(8)  # The address of the actions' addresses.
RUNS = const(9)  # The address of the runs: an action, its ticks, and the next run or a choice's address.
RANDOM = const(10)
PURSUIT = const(11)
KEY = const(12)  # The random generator's key, for this epoch.
WAKE = const(13)  # The CLOCK at which `advance` hands back to its caller.
# State: all from here up to the scratch space.
EPOCH = const(14)
CLOCK = const(15)  # HALF plus the ticks of this epoch.
MISSED = const(16)
MISSED_HIGH = const(17)
RUN = const(18)
LEFT = const(19)
ACTION = const(20)
CHASED = const(21)  # Ticks that the adaptive rule has spent above kappa.
LATCHED = const(22)  # Faults in alarm.
NAMED = const(23)
REVIEW = const(24)  # The CLOCK at which the alarm's name is reviewed, or 0.
FAULTS = const(25)
# The words of each fault, after the sum of this tick's terms.
STATISTIC = const(1)
START = const(2)
HELD = const(3)
SCORE = const(4)
FAULT_WORDS = const(5)


def advance(memory: "Any", readings: "Any", row: int, end: int) -> int:
    """Run the ticks whose readings start at `row`, `row + stride`... up to `end`.

    Returns 0, or stops early after a tick that needs the caller and returns where the next row starts.
    """
    m = memory
    x = readings
    while row < end:
        p = m[m[ACTIONS] + m[ACTION]]
        group = m[p]
        while group:
            if m[group]:
                t = int(select(memory, readings, row, group))
                reading = m[m[INPUTS]]
            else:
                t = group + 2
                reading = x[row + m[group + 1]]
                if reading > _TOP:
                    m[MISSED] += 1
                    t = 0
            # A term: its fault, the next term, bias, shift, square, slope, level, and a weight for each input.
            fault = m[t]
            while fault:
                v = m[t + 2] + m[t + 7] * reading
                after = m[t + 1]
                weight = t + 8
                at = m[INPUTS]
                while weight < after:
                    at += 1
                    v += m[weight] * m[at]
                    weight += 1
                v = ((v & _MASK) - HALF) >> m[t + 3]
                if v > _EDGE:
                    v = _EDGE
                elif v < -_EDGE:
                    v = -_EDGE
                m[fault] += (((m[t + 6] + m[t + 4] * (v * v >> 8) + m[t + 5] * v) & _MASK) - HALF) >> 5
                t = after
                fault = m[t]
            p += 1
            group = m[p]

        wake = 0
        p += 1
        fault = m[p]
        while fault:
            v = m[fault] - HALF
            m[fault] = HALF
            if m[LATCHED]:
                v = int(hold(memory, fault, v))
            if v > m[CAP]:
                v = m[CAP]
            if not m[fault + STATISTIC]:
                m[fault + START] = m[CLOCK]
            v += m[fault + STATISTIC]
            if v <= 0:
                v = 0
                wake |= m[fault + HELD]
            elif v > m[THRESHOLD]:
                wake |= m[fault + HELD] ^ 1
            m[fault + STATISTIC] = v
            p += 1
            fault = m[p]

        m[CLOCK] += 1
        m[LEFT] -= 1
        if not m[LEFT]:
            p = m[m[RUNS] + 3 * m[RUN] + 2]
            if m[RANDOM]:
                p = int(choose(memory, p))
            m[RUN] = p
            p = m[RUNS] + 3 * p
            m[LEFT] = m[p + 1]
            if not m[PURSUIT]:
                m[ACTION] = m[p]
        if m[PURSUIT]:
            pursue(memory)
        row += m[STRIDE]
        if wake or m[CLOCK] == m[WAKE]:
            return row
    return 0


def select(memory: "Any", readings: "Any", row: int, group: int) -> int:
    """Gather the inputs of a group that is more than one plain sensor, and return the terms that fit them."""
    m = memory
    x = readings
    kind = m[group]
    width = m[group + 1]
    inputs = m[INPUTS]
    absent = 0
    variant = 0
    i = 0
    while i < width:
        v = x[row + m[group + 2 + i]]
        if v > _TOP:
            v = 0
            absent += 1
            variant = i + 1
        m[inputs + i] = v
        i += 1
    m[MISSED] += absent
    p = group + 2 + width
    if kind == 1:  # Correlated: terms for all the inputs, then for all but each one.
        return 0 if absent > 1 else int(m[p + variant])
    if absent:
        return 0
    if kind == 2:  # Lagged: where the last reading and its time are kept, then pairs of longest gap and terms.
        last = m[p]
        gap = m[CLOCK] - m[last + 1]
        m[inputs + 1] = m[last]
        m[last] = m[inputs]
        m[last + 1] = m[CLOCK]
        while m[p + 1] < gap:
            p += 2
        return int(m[p + 2])
    # A table: each input's number of cells and their upper edges, the number of cells in all, then a row a fault.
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
        m[m[p]] += m[p + 1 + cell] - HALF
        p += width
    return 0


def hold(memory: "Any", fault: int, step: int) -> int:
    """While an alarm stands: score the fault for naming, and bound a latched statistic so that it clears in time."""
    m = memory
    score = m[fault + SCORE] + (step >> 6)
    m[fault + SCORE] = 0 if score < 0 else HALF if score > HALF else score
    if not m[fault + HELD]:
        return step
    room = m[CEILING] - m[fault + STATISTIC]
    if step < 0 - m[FALL]:
        step = 0 - m[FALL]
    return int(room if step > room else step)


def draw(memory: "Any", stream: int) -> int:
    """30 random bits that depend only on the plan's seed, the tick and `stream`: a six-round Feistel network."""
    m = memory
    left = (m[CLOCK] >> 15) & 0x7FFF
    right = m[CLOCK] & 0x7FFF
    key = m[KEY] + stream
    rounds = 6
    while rounds:
        key = (key >> 7) + (key & 0x7FFF) * 20077 + 12345
        mixed = (right ^ key) & 0x7FFF
        mixed *= mixed ^ 0x2D4B
        mixed = (left ^ mixed ^ (mixed >> 15)) & 0x7FFF
        left = right
        right = mixed
        rounds -= 1
    return int(left << 15 | right)


def choose(memory: "Any", choice: int) -> int:
    """The next run of a random schedule, from pairs of highest draw and run."""
    m = memory
    value = int(draw(memory, 0))
    while m[choice] < value:
        choice += 2
    return int(m[choice + 1])


def pursue(memory: "Any") -> None:
    """The adaptive rule: above kappa, take the leading fault's best action, with probes after 1, 2, 4... ticks."""
    m = memory
    p = m[PURSUIT]  # Kappa, actions, the routes' address, the probes' count and address, then two words a fault.
    highest = m[p]
    chase = 0
    fault = FAULTS
    at = p + 5
    while fault < m[FAULTS_END]:
        if m[fault + STATISTIC] > highest:
            highest = m[fault + STATISTIC]
            chase = at
        fault += FAULT_WORDS
        at += 2
    if not chase or m[LATCHED] or highest > m[THRESHOLD]:
        m[CHASED] = 0
        wanted = m[m[RUNS] + 3 * m[RUN]]
    else:
        ticks = m[CHASED]
        m[CHASED] = (ticks + 1) & (HALF - 1)
        if m[p + 3] and ticks and not ticks & (ticks - 1):
            wanted = m[m[p + 4] + ((int(draw(memory, 1)) >> 15) * m[p + 3] >> 15)]
        else:
            wanted = m[m[chase] + m[chase + 1] * m[ACTION]]
    m[ACTION] = m[m[p + 2] + m[ACTION] * m[p + 1] + wanted] if m[p + 2] else wanted
