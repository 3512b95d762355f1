"""A whole node on the bare unix port, with its link on standard input and output. Only the clock is not real.

It serves the host until the file `go0` appears, runs with the heap locked, and does the same for `go1`.
"""

import gc
import os
import sys

import micropython

TICKS = 500_000


class Clock:
    def __init__(self):
        self.now = 0

    def ticks_ms(self):
        return self.now

    def ticks_add(self, ticks, delta):
        return (ticks + delta) & 0x3FFFFFFF

    def ticks_diff(self, later, earlier):
        return ((later - earlier + 0x20000000) & 0x3FFFFFFF) - 0x20000000


def main():
    clock = sys.modules["time"] = Clock()
    from edge.node import Node, Sensor

    state = [1, 0]

    def adc(mean):
        def read():
            state[0] = state[0] * 75 % 65537
            if clock.now & 0x3F00000 == 0x100000 and mean == 32000:  # Now and then the flow drops.
                return mean - 2000
            return mean + (state[0] & 127) - 64

        return Sensor(read, int, int, scale=0.001)

    def count(event, fault):
        state[1] += event == "alarm"

    node = Node({"flow": adc(32000), "current": adc(1300), "vibration": adc(2400)}, on_alarm=count)
    for signal in ("go0", "go1"):
        while signal not in os.listdir():
            node.poll()
        levels = [0] * 5
        for i in range(5):
            micropython.heap_lock()
            for _ in range(TICKS // 5):
                clock.now = clock.ticks_add(clock.now, 1000)
                node.poll()
            micropython.heap_unlock()
            gc.collect()
            levels[i] = gc.mem_free()
        print("\nendured", [node.detector.tick(), node.detector.missing(), state[1], levels])


main()
