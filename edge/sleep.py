"""What a node must carry through a deep sleep, which wipes RAM, as bytes for the RTC's memory."""

import time

from edge import snapshot
from edge.link import clock
from protocol.packing import is_sealed, pack, seal, unpack
from protocol.portable import const

TYPE_CHECKING = False

if TYPE_CHECKING:
    from edge.node import Node

_VERSION = const(1)


def save(node: "Node") -> bytes:
    """The detector, the time of the next tick, and the events that still wait. Sensors that are awake go to sleep."""
    node._rest(())
    queue = node._queue
    due = time.time_ns() // 1_000_000 + clock.ticks_diff(node._due, clock.ticks_ms())
    words = [queue.words[i % len(queue.words)] for i in range(9 * queue.head, 9 * queue.tail)]
    state = snapshot.save(node.detector, str(node._plan))
    times = due, node._spare, node._period * 1_000_000 + node._fraction
    events = queue.boot, queue.head, queue.lost, words
    return seal(pack((_VERSION, state, times, events, node.paused, node._counters)))


def restore(node: "Node", data: bytes) -> bool:
    """Go on from `save`. Returns False, and leaves the node as it booted, unless `data` is a snapshot of its plan."""
    if not (node.detector and is_sealed(data) and data[1] == _VERSION):
        return False
    _, state, (due, spare, period), (boot, head, lost, words), paused, counters = unpack(data, 0, len(data) - 5)
    try:
        snapshot.restore(node.detector, str(node._plan), state)
    except ValueError:
        return False
    node._set_clock(0, period)
    due -= time.time_ns() // 1_000_000
    if -1000 * node._period < due <= node._period + 1:  # Otherwise the clock was set meanwhile.
        node._shift(due)
    queue = node._queue
    queue.boot, queue.head, queue.tail, queue.lost = boot, head, head, lost
    for at in range(0, len(words), 9):
        queue.put(words[at], words[at + 1 : at + 9])
    node._spare, node.paused, node._counters, node._started = spare, paused, counters, True
    # This was no power-up, so nobody is waiting to talk.
    node._link.heard = clock.ticks_add(node._link.heard, -10_000)
    return True
