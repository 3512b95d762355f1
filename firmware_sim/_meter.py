"""What a stretch of simulated time brought, and what it cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from protocol.host.events import Event
from protocol.host.plan import Plan, first_previous, tick_cost


@dataclass(frozen=True)
class Run:
    """`reads` and `switches` are counted at the sensors, and `cost` is their mean a tick at the problem's prices.

    Where the problem has a cost matrix, or the readings came as text, it is the cost of the actions that were taken.
    """

    events: list[Event]
    ticks: int
    reads: dict[str, int]
    switches: dict[str, int]
    cost: float


def read_meter(
    plan: Plan,
    events: list[Event],
    ticks: int,
    reads: Mapping[str, int],
    switches: Mapping[str, int],
    moves: Sequence[tuple[int | None, int, int]],
) -> Run:
    """Price the board's counts. A move is an action before, which is None at tick 0, an action, and how often."""
    notes = plan._notes
    if notes.matrix or not reads:
        first = first_previous(plan)
        spent = sum(n * tick_cost(plan, first if before is None else before, action) for before, action, n in moves)
    else:
        prices = zip(plan.sensors, notes.read_costs, notes.switch_costs, strict=True)
        spent = sum(reads.get(name, 0) * read + switches.get(name, 0) * switch for name, read, switch in prices)
    return Run(events, ticks, dict(reads), dict(switches), spent / max(ticks, 1))
