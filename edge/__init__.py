"""The runtime: the detector and the node around it, for MicroPython and CPython alike."""
