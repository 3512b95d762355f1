"""The simulated board's side: it runs in the MicroPython process, under the firmware, and in CPython as a fallback."""
