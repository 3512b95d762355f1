"""Images for testing the runtime without the planner: one simple enough to follow by eye, and random ones."""

import random
from array import array
from itertools import pairwise

from protocol.host.notes import Notes
from protocol.host.plan import encode_image
from protocol.image import MISSING, TOP

HALF = 1 << 29
ZERO = 1000  # The count that adds nothing in `ramp`.


def ramp(faults=1, *, threshold=100, ceiling=150, cap=HALF - 1, fall=50, review=0, **fields):
    """The body of an image with a sensor a fault, where a count of ZERO + n adds n to the fault's statistic."""
    body = {
        "sensors": [[f"s{i}", None, 0, -ZERO, None, None] for i in range(faults)],
        "faults": [f"f{i}" for i in range(faults)],
        "period_ns": 0,
        "limits": [0, threshold, ceiling, cap, fall, review],
        "groups": [[0, [i], [], [[[i, -ZERO, 0, 0, 32, 0, 1]]]] for i in range(faults)],
        "actions": [list(range(faults))],
        "runs": [[0, 1]],
        "choices": [],
        "seed": 1,
        "pursuit": [],
    }
    return with_notes(list((body | fields).values()))


def ramp_image(*args, **options):
    return encode_image(ramp(*args, **options))


def with_notes(body):
    """A body, completed with notes in which sensor i costs i + 1 to read."""
    sensors, faults = len(body[0]), len(body[1])
    reads = [1.0 + sensor for sensor in range(sensors)]
    normal, units = [[0.0, 1.0, 0.0]] * sensors, [""] * sensors
    notes = Notes("cycle", 1.0, 1.0, 1.0, 1.0, [1.0] * 3, [1.0] * faults, 1.0, normal, units, reads, [0.5] * sensors)
    return [*body, notes.pack()]


def random_body(rng):
    """A sound body with every kind of group and schedule. Half the time its numbers are at the limits of the proof."""
    sensors, faults = rng.randint(1, 7), rng.randint(1, 4)
    size = rng.choice([1 << 12, HALF - 1])
    groups = [_group(rng, sensors, faults, size) for _ in range(rng.randint(1, 6))]
    actions = []
    for _ in range(rng.randint(1, 4)):
        action, read = [], set()
        for group in rng.sample(range(len(groups)), rng.randint(0, len(groups))):
            if read.isdisjoint(groups[group][1]):
                action.append(group)
                read.update(groups[group][1])
        actions.append(action)
    runs = [[rng.randrange(len(actions)), rng.choice([1, 1, 2, 5])] for _ in range(rng.randint(1, 4))]
    choices = [
        [[rng.randrange(len(runs)) for _ in range(3)], sorted(rng.randrange(1 << 30) for _ in range(2))]
        for _ in range(rng.choice([0, 0, 1, len(runs)]))
    ]
    threshold = rng.randrange(size // 8 + 2000)

    def some_actions(*lengths):
        return [rng.randrange(len(actions)) for _ in range(rng.choice(lengths))]

    chases = [some_actions(1, len(actions)) for _ in range(faults)]
    pursuit = [threshold // 8, chases, some_actions(0, len(actions) ** 2), some_actions(0, 3)]
    cap = rng.choice([HALF - 1, threshold // 3 + 1])
    limits = [8, threshold, rng.randint(threshold + 1, size), cap, rng.randint(1, size), rng.choice([0, 1, 9])]
    return with_notes(
        [
            [[f"s{i}", None, rng.randint(-2, 3), rng.randint(-40000, 0), None, None] for i in range(sensors)],
            [f"f{i}" for i in range(faults)],
            *(0, limits, groups, actions, runs, choices, rng.randrange(HALF)),
            pursuit if rng.random() < 0.3 else [],
        ]
    )


def _group(rng, sensors, faults, size):
    kind = rng.choice([0, 0, 0, 1, 2])
    inputs = rng.sample(range(sensors), min(sensors, rng.choice([[1, 1, 2, 3, 4, 6], [1], [1, 2]][kind])))
    if kind == 2:
        keys = [sorted(rng.randint(0, TOP) for _ in range(rng.randint(0, 3))) for _ in inputs]
        cells = (len(keys[0]) + 1) * (len(keys[-1]) + 1 if len(keys) > 1 else 1)
        rows = [
            [f] + [rng.randint(-size, size) // 8 for _ in range(cells)] for f in range(faults) if rng.random() < 0.7
        ]
        return [2, inputs, keys, [rows]]
    keys = sorted(rng.sample(range(1, 8), rng.randint(0, 3))) if kind else []
    variants = []
    for _ in range(len(keys) + 1 if kind else rng.choice([1, len(inputs) + 1])):
        terms = [_term(rng, faults, len(inputs) + kind, size) for _ in range(rng.randint(0, 4))]
        for before, term in pairwise(terms):
            if rng.random() < 0.4:  # Faults often share a projection.
                term[1:3], term[6:] = before[1:3], before[6:]
        variants.append(terms)
    return [kind, inputs, keys, variants]


def _term(rng, faults, width, size):
    most = 32000 // width
    weights = [rng.choice([0, 1, most, -most, rng.randint(-most, most)]) for _ in range(width)]
    span = sum(map(abs, weights)) * TOP
    size = min(size * 32, HALF - 1) // 3
    square, slope = (rng.choice([0, 1, 1]) * rng.randint(-size // reach, size // reach) for reach in (65537, 4097))
    shift = max(0, span.bit_length() - rng.randint(11, 15))
    return [
        rng.randrange(faults),
        -sum(weights) * TOP // 2,
        shift,
        square,
        slope,
        rng.randint(-size, size // 2),
        *weights,
    ]


def mutate(rng, body):
    """Change one place in the body, at any depth, to something near it, at a limit, or of another type."""
    places = [(body, i) for i in range(len(body))]
    for parent, i in places:
        if isinstance(parent[i], list):
            places += [(parent[i], j) for j in range(len(parent[i]))]
    parent, i = rng.choice(places)
    old = parent[i]
    if isinstance(old, list) and rng.random() < 0.7:
        parent[i] = rng.choice([old[:-1], old[1:], old + old[-1:], old[::-1], [], bytes(len(old))])
    elif isinstance(old, int) and rng.random() < 0.8:
        limit = 1 << rng.choice([0, 3, 12, 15, 16, 28, 29, 30, 31, 32, 62])
        parent[i] = rng.choice([old + 1, old - 1, -old, old * 2 % (1 << 63), 0, limit, limit - 1, -limit])
    else:
        parent[i] = rng.choice([None, True, 0, -1, "ab", b"\0\1", [], [[]], [0], 1.5, {}])


def random_case(seed, ticks=300, mutations=0):
    """A random image, and rows of counts for it that wander, jump to the ends of the scale and go missing."""
    rng = random.Random(seed)
    body = random_body(rng)
    centres = [TOP // 2] * len(body[0])
    counts = array("H")
    for _ in range(ticks):
        if rng.random() < 0.05:
            centres = [rng.randint(500, TOP - 500) for _ in centres]
        for centre in centres:
            odd = rng.random() < 0.06
            counts.append(rng.choice([0, TOP, TOP + 1, MISSING]) if odd else centre + rng.randint(-500, 500))
    for _ in range(mutations):
        mutate(rng, body)
    return encode_image(body), counts
