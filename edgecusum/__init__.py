"""Quickest fault detection on a sensor budget.

The names in `__all__` are the public API. Each is imported on first use, so that a light install can run a plan with
no solver, and commands start quickly.
"""

import importlib

__version__ = "0.1.0"

TYPE_CHECKING = False

if TYPE_CHECKING:
    from edgecusum._detector import Detector
    from edgecusum._nodes import flash, rollback, status
    from edgecusum._planning import plan
    from edgecusum._replay import Replay, replay
    from edgecusum._report import render_report
    from edgecusum._scoring import Episode, Score
    from edgecusum._simulate import Simulation, simulate
    from planner.fit.fitting import Fit, fit_problem
    from planner.logs import LogOptions
    from planner.policies.windows import Analysis, analyse_policy, list_actions
    from planner.problems.generate import generate
    from planner.problems.problem import Problem
    from planner.problems.problem_file import load_problem, parse_problem
    from planner.sweep import SweepPoint, sweep
    from protocol.host.errors import Error, InputError
    from protocol.host.events import Event, Summary
    from protocol.host.operations import Status
    from protocol.host.plan import Plan, load_plan

_MODULES = {
    "edgecusum._detector": ("Detector",),
    "edgecusum._nodes": ("flash", "rollback", "status"),
    "edgecusum._planning": ("plan",),
    "edgecusum._replay": ("Replay", "replay"),
    "edgecusum._report": ("render_report",),
    "edgecusum._scoring": ("Episode", "Score"),
    "edgecusum._simulate": ("Simulation", "simulate"),
    "planner.fit.fitting": ("Fit", "fit_problem"),
    "planner.problems.generate": ("generate",),
    "planner.logs": ("LogOptions",),
    "planner.problems.problem": ("Problem",),
    "planner.problems.problem_file": ("load_problem", "parse_problem"),
    "planner.sweep": ("SweepPoint", "sweep"),
    "planner.policies.windows": ("Analysis", "analyse_policy", "list_actions"),
    "protocol.host.errors": ("Error", "InputError"),
    "protocol.host.events": ("Event", "Summary"),
    "protocol.host.operations": ("Status",),
    "protocol.host.plan": ("Plan", "load_plan"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = [
    "Analysis",
    "Detector",
    "Episode",
    "Error",
    "Event",
    "Fit",
    "InputError",
    "LogOptions",
    "Plan",
    "Problem",
    "Replay",
    "Score",
    "Simulation",
    "Status",
    "Summary",
    "SweepPoint",
    "analyse_policy",
    "fit_problem",
    "flash",
    "generate",
    "list_actions",
    "load_plan",
    "load_problem",
    "parse_problem",
    "plan",
    "render_report",
    "replay",
    "rollback",
    "simulate",
    "status",
    "sweep",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'edgecusum' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return value
