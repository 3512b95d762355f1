"""Floats to counts, with the result that a node gets from the same number written as text."""

import math

from protocol.image import MISSING, Sensor

_FAR = 2.0**60


def to_level(value: float, up: float, down: float) -> int:
    """floor(value * up / down + 1/2) for the decimal that a finite `value` was read from.

    One of `up` and `down` is a power of ten and the other is 1. The product alone can land on the wrong side of a tie
    (1.005 * 100 is 100.49999...), so it is checked against the tie itself, which one operation rounds correctly.
    """
    level = math.floor(min(max(value * up / down + 0.5, -_FAR), _FAR))
    if value >= (level + 0.5) * down / up:
        return level + 1
    return level - 1 if value < (level - 0.5) * down / up else level


def powers(decimals: int) -> tuple[float, float]:
    """`up` and `down` for `to_level`."""
    return float(10 ** max(decimals, 0)), float(10 ** max(-decimals, 0))


def to_count(sensor: Sensor, value: float | None) -> int:
    """A reading's count. None, NaN and the infinities are missing."""
    if value is None or not -math.inf < value < math.inf:
        return MISSING
    return sensor.count(to_level(min(max(value, -1e300), 1e300), *powers(sensor.decimals)))
