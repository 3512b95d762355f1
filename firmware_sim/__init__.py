"""Simulated nodes: your firmware and the unchanged runtime, on real MicroPython behind a pty.

The names are imported on first use, because pytest loads this package in every project that has it installed.
"""

import importlib

TYPE_CHECKING = False

if TYPE_CHECKING:
    from firmware_sim._board import Board, Crash, PowerCut
    from firmware_sim._meter import Run

__all__ = ["Board", "Crash", "PowerCut", "Run"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'firmware_sim' has no attribute {name!r}")
        return getattr(importlib.import_module("firmware_sim._board"), name)
