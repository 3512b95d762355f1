"""The long-running service beneath `run` and `monitor`. It needs only pyserial and msgpack.

One thread (`loop`) reads every port and detects. It hands events to the `hub`, which queues them in the `store`; each
output has a thread of its own (`courier`) that empties its queue, so no output can hold detection up.
"""
