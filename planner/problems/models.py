"""How one sensor's readings are distributed."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from planner.arrays import Floats


@dataclass(frozen=True)
class Gaussian:
    """`std` is the overall spread, and `ar1` the correlation between one tick and the next."""

    mean: float
    std: float
    ar1: float = 0.0

    def tails(self, edges: Floats) -> tuple[Floats, Floats]:
        z = (edges - self.mean) / self.std
        return special.ndtr(z), special.ndtr(-z)


@dataclass(frozen=True)
class Counts:
    """Poisson counts, `mean` a tick."""

    mean: float
    ar1 = 0.0

    @property
    def std(self) -> float:
        return float(np.sqrt(self.mean))

    def tails(self, edges: Floats) -> tuple[Floats, Floats]:
        below = np.maximum(np.ceil(edges) - 1, 0)
        positive = edges > 0
        return special.pdtr(below, self.mean) * positive, np.where(positive, special.pdtrc(below, self.mean), 1.0)


@dataclass(frozen=True)
class Categories:
    """The probabilities of the values 0, 1, 2..."""

    weights: tuple[float, ...]
    ar1 = 0.0

    @property
    def mean(self) -> float:
        return float(np.dot(self.weights, np.arange(len(self.weights))))

    @property
    def std(self) -> float:
        return float(np.sqrt(np.dot(self.weights, (np.arange(len(self.weights)) - self.mean) ** 2)))

    def tails(self, edges: Floats) -> tuple[Floats, Floats]:
        below = np.arange(len(self.weights)) < edges[:, None]
        return below @ np.array(self.weights), ~below @ np.array(self.weights)


Model = Gaussian | Counts | Categories


def masses(model: Model, edges: Floats) -> Floats:
    """The probability of each interval that ascending `edges` make. A value on an edge is in the upper one.

    Each is taken from its nearer tail, so that tiny ones keep their precision.
    """
    below, above = model.tails(edges)
    below, above = np.r_[0.0, below, 1.0], np.r_[1.0, above, 0.0]
    return np.asarray(np.where(below[1:] <= above[:-1], np.diff(below), -np.diff(above)).clip(0))
