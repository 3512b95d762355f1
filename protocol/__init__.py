"""The bytes that pass between planner, host and node. All but `protocol.host` runs on MicroPython."""
