"""Timing contenders against one another, and the figures that come of it."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A row of the results. `met` is None where there is no target."""

    path: str
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Spread:
    """Repeated measurements of one thing. It formats as the median, then the least and the most."""

    values: Sequence[float]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def over(self, other: "Spread") -> "Spread":
        """The ratio, round by round."""
        return Spread([ours / theirs for ours, theirs in zip(self.values, other.values, strict=True)])

    def times(self, factor: float) -> "Spread":
        return Spread([value * factor for value in self.values])

    def __format__(self, spec: str) -> str:
        spec = spec or ".3g"
        return f"{self.median:{spec}} ({min(self.values):{spec}} to {max(self.values):{spec}})"


def race(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, Spread]:
    """Seconds for each contender, taking turns so that all meet the same load.

    One that returns a float has timed itself.
    """
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            start = time.perf_counter()
            own = contender()
            seconds[name].append(own if isinstance(own, float) else time.perf_counter() - start)
    return {name: Spread(values) for name, values in seconds.items()}
