"""One tick of the GLR CuSum and of its schedule, in integers. This is the detector's only definition.

It runs as it stands on any Python, `tools/make_viper.py` turns `step` into `kernel_viper.py`, and the planner
compiles `advance` with Numba. So it keeps to what all three take: integers, two flat arrays, `while` and `if`.
`edge.loader` lays the memory out.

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
_LAGGED = const(1)  # As in `protocol.proof`.

# The words of memory. Word 0 is 0, so address 0 is an empty list.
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
END = const(12)  # Where the readings of the coming `step` end: after one row, unless a block has been announced.
KEY = const(13)  # The random generator's key, for this epoch.
WAKE = const(14)  # The CLOCK at which `advance` hands back to its caller.
# State: all from here up to the scratch space. Snapshots store these words, so their order is a promise.
EPOCH = const(15)
CLOCK = const(16)  # HALF plus the ticks of this epoch.
MISSED = const(17)
MISSED_HIGH = const(18)
RUN = const(19)
LEFT = const(20)
ACTION = const(21)
CHASED = const(22)  # Ticks that the adaptive rule has spent above kappa.
LATCHED = const(23)  # Faults in alarm.
NAMED = const(24)
REVIEW = const(25)  # The CLOCK at which the alarm's name is reviewed, or 0.
FAULTS = const(26)
# The words of each fault, after the sum of this tick's terms.
STATISTIC = const(1)
START = const(2)
HELD = const(3)  # 1 while latched; 2 once back at zero, so that the same alarm does not report it again.
SCORE = const(4)
FAULT_WORDS = const(5)


def step(detector: "Any", readings: "Any") -> None:
    """Run one tick. `readings` is an array("H") with a count for every sensor; only the wanted ones are used."""
    memory = detector._m
    m = memory
    end = m[END]
    m[END] = m[STRIDE]
    readings[end - 1]  # Too few is an IndexError here, since viper checks nothing below.
    row = 0
    while row < end:
        row = advance(memory, readings, row, end)
        if not row:
            break
        detector._settle()


def advance(memory: "Any", readings: "Any", row: int, end: int) -> int:
    """Run the ticks whose readings start at `row`, `row + stride`... up to `end`.

    Returns 0, or stops early after a tick that needs the caller and returns where the next row starts.
    """
    m = memory
    x = readings
    inputs = m[INPUTS]
    while row < end:
        p = m[m[ACTIONS] + m[ACTION]]  # An action: its groups, 0, the faults that they touch, 0.
        while m[p]:
            t = m[p]  # A group: its kind, its number of inputs less one, their sensors, and its usual terms.
            others = m[t + 1]
            reading = x[row + m[t + 2]]
            if not (m[t] | others | reading >> 15):
                t += 3
            else:
                m[inputs] = reading
                seen = reading
                n = others
                while n:
                    v = x[row + m[t + (2 + n)]]
                    m[inputs + n] = v
                    seen |= v
                    n -= 1
                kind = m[t] | seen >> 15 << 1  # With a reading missing, it is left to `tend`, like a table.
                t += 3 + others
                if kind == _LAGGED:  # Where the last reading and its time are kept, then longest gaps and their terms.
                    last = m[t]
                    v = m[CLOCK] - m[last + 1]
                    m[inputs + 1] = m[last]
                    m[last] = reading
                    m[last + 1] = m[CLOCK]
                    while m[t + 1] < v:
                        t += 2
                    t = m[t + 2]
                elif kind:
                    t = int(tend(memory, m[p]))
                    reading = m[inputs]
            while m[t]:  # A term: its fault, bias, shift, square, slope, level, and a weight for each input.
                fault = m[t]
                v = m[t + 1] + m[t + 6] * reading
                if others:  # Unrolled, since a loop costs viper more than the products do.
                    v += m[t + 7] * m[inputs + 1]
                    if others > 1:
                        v += m[t + 8] * m[inputs + 2]
                        n = others
                        while n > 2:
                            v += m[t + (6 + n)] * m[inputs + n]
                            n -= 1
                v = ((v & _MASK) - HALF) >> m[t + 2]
                if (v + _EDGE) >> 13:  # Outside the window.
                    v = _EDGE if v > 0 else -_EDGE
                n = m[t + 5] + m[t + 4] * v
                if m[t + 3]:
                    n += m[t + 3] * (v * v >> 8)
                m[fault] += ((n & _MASK) - HALF) >> 5
                t += 7 + others
            p += 1

        wake = 0
        while m[p + 1]:
            p += 1
            fault = m[p]
            v = m[fault] - HALF
            m[fault] = HALF
            if m[LATCHED]:
                v = int(hold(memory, m[p], v))
            if v > m[CAP]:
                v = m[CAP]
            # Whether a statistic is at zero is a coin toss: written like this, Numba need not branch on it.
            n = m[fault + STATISTIC]
            m[fault + START] = m[fault + START] if n else m[CLOCK]
            v += n
            v = v if v > 0 else 0
            m[fault + STATISTIC] = v
            if m[fault + HELD] & 1:
                if not v:
                    wake = 1
            elif v > m[THRESHOLD]:
                wake = 1

        m[CLOCK] += 1
        m[LEFT] -= 1
        if not m[LEFT]:
            n = m[m[RUNS] + 3 * m[RUN] + 2]
            if m[RANDOM]:
                n = int(choose(memory, n))
            m[RUN] = n
            p = m[RUNS] + 3 * n
            m[LEFT] = m[p + 1]
            if not m[PURSUIT]:
                m[ACTION] = m[p]
        if m[PURSUIT]:
            pursue(memory)
        row += int(m[STRIDE])
        if wake or m[CLOCK] == m[WAKE]:
            return row
    return 0


def tend(memory: "Any", group: int) -> int:
    """Count a group's missing readings. Return the terms that do without them, or add a table's cell."""
    m = memory
    width = 1 if m[group] == _LAGGED else m[group + 1] + 1
    absent = 0
    terms = 0
    n = 0
    while n < width:
        if m[m[INPUTS] + n] > _TOP:
            m[m[INPUTS] + n] = 0
            absent += 1
            terms = m[group - 1 - n]  # Before a group come the terms for all but each input.
        n += 1
    m[MISSED] += absent
    if absent:
        return terms if absent == 1 else 0
    # A table has each input's number of cells and their upper edges, the number of cells in all, then a row a fault.
    at = group + 2 + width
    cell = 0
    n = 0
    while n < width:
        cell *= m[at]
        edge = at + 1
        while m[edge] <= m[m[INPUTS] + n]:
            edge += 1
            cell += 1
        at += m[at] + 1
        n += 1
    n = m[at] + 1
    at += 1
    while m[at]:
        m[m[at]] += m[at + 1 + cell] - HALF
        at += n
    return 0


def hold(memory: "Any", fault: int, change: int) -> int:
    """While an alarm stands: score the fault for naming, and bound a latched statistic so that it clears in time."""
    m = memory
    score = m[fault + SCORE] + (change >> 6)
    m[fault + SCORE] = 0 if score < 0 else HALF if score > HALF else score
    if not m[fault + HELD] & 1:
        return change
    room = m[CEILING] - m[fault + STATISTIC]
    if change < 0 - m[FALL]:
        change = 0 - m[FALL]
    return int(room if change > room else change)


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
        mixed *= (mixed + 0x2D4B) & 0x7FFF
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
    statistic = FAULTS + STATISTIC
    at = m[PURSUIT] + 5
    while statistic < m[FAULTS_END]:
        if m[statistic] > highest:
            highest = m[statistic]
            chase = at
        statistic += FAULT_WORDS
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


# Viper reaches these through its detector: a function that names a global must save and restore them all.
CALLS = (tend, hold, choose, pursue)
