"""The host's end of each format. It needs CPython and msgpack, and is never put on a node."""
