"""Quickest fault detection on a sensor budget.

The names in `__all__` are the public API. Each is imported on first use, so that a light install can run a plan with
no solver, and commands start quickly.
"""

import importlib

__version__ = "0.1.0"

TYPE_CHECKING = False

if TYPE_CHECKING:
    from protocol.host.errors import Error, InputError
    from protocol.host.events import Event, Summary
    from protocol.host.plan import Plan, load_plan

_HOMES = {
    "Error": "protocol.host.errors",
    "Event": "protocol.host.events",
    "InputError": "protocol.host.errors",
    "Plan": "protocol.host.plan",
    "Summary": "protocol.host.events",
    "load_plan": "protocol.host.plan",
}

__all__ = [
    "Error",
    "Event",
    "InputError",
    "Plan",
    "Summary",
    "load_plan",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'edgecusum' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return value
