"""What a policy's search hands on."""

from dataclasses import dataclass

from planner.arrays import Floats
from planner.policies.schedule import Schedule


@dataclass(frozen=True)
class Choice:
    """A schedule, the program that found it, and whether that program's optimum is global.

    An adaptive schedule has no formula for its `cost` and its actions' `shares`, so they come measured.
    """

    schedule: Schedule
    program: str = ""
    optimal: bool = False
    cost: float | None = None
    shares: Floats | None = None
    warnings: tuple[str, ...] = ()
