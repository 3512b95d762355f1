"""`Detector` on CPython, a reading at a time and in blocks, beside river and changepoint-online."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from changepoint_online import Focus, Gaussian
from river import drift

from benchmarks.measure import Figure, race
from benchmarks.node import example
from edgecusum import Detector
from planner.problems.generate import generate


def _timed(loop: Callable[[Any, Any], int], make: Callable[[], Any], readings: Any) -> float:
    """CPU seconds a reading. The detector is made beforehand."""
    detector = make()
    start = time.process_time()
    loop(detector, readings)
    return (time.process_time() - start) / len(readings)


def _ours(detector: Detector, readings: list[Any]) -> int:
    alarms = 0
    for reading in readings:
        detector.update(reading)
        if detector.alarmed:
            alarms += 1
    return alarms


def _river(detector: Any, readings: list[float]) -> int:
    alarms = 0
    for reading in readings:
        detector.update(reading)
        if detector.drift_detected:
            alarms += 1
    return alarms


def _focus(detector: Focus, readings: list[float]) -> int:
    alarms = 0
    for reading in readings:
        detector.update(reading)
        if detector.statistic() > 15:
            alarms += 1
    return alarms


def _blocks(detector: Detector, readings: Any) -> int:
    return len(detector.update_many(readings))


def run(quick: bool) -> list[Figure]:
    (problem, plan), (pump_problem, pump) = example("shift"), example("pump")
    block = generate(problem, 1_000_000 if quick else 10_000_000, seed=1)[:, 0]
    readings = block[: 20_000 if quick else 1_000_000].tolist()
    rows = generate(pump_problem, len(readings) // 5, seed=1).tolist()
    Detector(plan).update_many(np.zeros(1))  # Numba starts once in a process.
    entries = {
        "ours": (_ours, lambda: Detector(plan), readings),
        "pump": (_ours, lambda: Detector(pump), rows),
        "blocks": (_blocks, lambda: Detector(plan), block),
        "PageHinkley": (_river, lambda: drift.PageHinkley(mode="up"), readings),
        "ADWIN": (_river, drift.ADWIN, readings),
        "Focus": (_focus, lambda: Focus(Gaussian(loc=0), side="right"), readings[:10_000]),
    }
    seconds = race({name: functools.partial(_timed, *entry) for name, entry in entries.items()}, 3 if quick else 11)
    ns = {name: f"{spread.median * 1e9:,.0f} ns" for name, spread in seconds.items()}
    fastest = min(("PageHinkley", "ADWIN"), key=lambda name: seconds[name].median)
    single, many = seconds["PageHinkley"].over(seconds["ours"]), seconds[fastest].over(seconds["blocks"])
    peers = ", ".join(f"{name} {ns[name]}" for name in ("PageHinkley", "ADWIN", "Focus"))
    return [
        Figure(
            "CPython, a reading at a time",
            "shift.toml",
            f"{single} times river's PageHinkley: {ns['ours']} a reading; {peers}",
            "1.5 times",
            single.median >= 1.5,
        ),
        Figure("CPython, a row at a time", "pump.toml", f"{seconds['pump'].times(1e9):.0f} ns a tick"),
        Figure(
            "CPython, blocks",
            f"shift.toml, {len(block):,} readings",
            f"{many} times river's fastest, {fastest}: {ns['blocks']} a reading",
            "10 times",
            many.median >= 10,
        ),
    ]
