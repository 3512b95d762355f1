"""The half of `benchmarks.node` that runs on MicroPython. It prints seconds for each contender, round by round."""

import gc
import json
import sys
import time
from array import array

sys.path.insert(0, "")

from edge.detector import KERNEL, Detector
from protocol.image import Image
from protocol.text import TextParser


def tick_by_tick(detector, rows, repeats):
    for _ in range(repeats):
        for row in rows:
            detector.step(row)


def in_blocks(detector, counts, ticks, repeats):
    for _ in range(repeats):
        detector.feed(counts, ticks)


def parse(parser, lines):
    for line in lines:
        parser.parse(line, 0, len(line))


def main(path):
    with open(path) as file:
        work = json.load(file)
    image = Image(bytes(work["image"]))
    values, repeats = work["values"], work["repeats"]
    rows = [array("H", row) for row in work["counts"]]
    counts = array("H", [count for row in rows for count in row])
    lines = [",".join([str(value) for value in row]).encode() for row in values]
    scope = {}
    exec(work["peer"], scope)
    peer = scope["FloatCusum"](id)
    ours = Detector(image, id, True)
    contenders = {
        "float": (tick_by_tick, (peer, values, repeats), repeats),
        "tick": (tick_by_tick, (ours, rows, repeats), repeats),
        "block": (in_blocks, (ours, counts, len(rows), repeats), repeats),
        "text": (parse, (TextParser(image.sensors), lines), 1),
    }
    seconds = {name: [] for name in contenders}
    allocated = {}
    for _ in range(work["rounds"]):
        for name, (contender, arguments, times) in contenders.items():
            gc.collect()
            before, start = gc.mem_alloc(), time.ticks_us()
            contender(*arguments)
            elapsed, grown = time.ticks_diff(time.ticks_us(), start), gc.mem_alloc() - before
            seconds[name].append(elapsed / 1e6 / times / len(rows))
            allocated[name] = grown / times / len(rows)
    print(json.dumps({"kernel": KERNEL, "seconds": seconds, "allocated": allocated}))


main(sys.argv[1])
