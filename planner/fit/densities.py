"""The models that `fit` writes, each able to score readings. Readings are [rows, sensors], with NaN for missing."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats


@dataclass(frozen=True)
class Gaussian:
    """One sensor, predicted from its last reading where `ar1` is not 0."""

    mean: float
    std: float
    ar1: float = 0.0

    @property
    def step(self) -> float:
        """The spread of a reading about its prediction from the tick before."""
        return float(self.std * np.sqrt(1 - self.ar1**2))

    def log_density(self, readings: Floats) -> Floats:
        z = (readings[:, 0] - self.mean) / self.std
        if not self.ar1:
            return np.asarray(-0.5 * z * z - np.log(self.std))
        rows = np.flatnonzero(~np.isnan(z))
        gaps = np.diff(rows)
        memory = np.full(len(gaps), self.ar1)
        memory[gaps > 1] **= gaps[gaps > 1]
        left = np.ones(len(z))
        left[rows[1:]] -= memory * memory
        z[rows[1:]] -= memory * z[rows[:-1]]
        return np.asarray(-0.5 * (z * z / left + np.log(left)) - np.log(self.std))


@dataclass(frozen=True)
class Counts:
    """Poisson counts. The density leaves out the factorial, which cancels in every ratio."""

    rate: float

    def log_density(self, readings: Floats) -> Floats:
        return np.asarray(readings[:, 0] * np.log(self.rate) - self.rate)


@dataclass(frozen=True)
class Switch:
    """An on/off sensor, and the share of ticks that it is on."""

    on: float

    def log_density(self, readings: Floats) -> Floats:
        return np.asarray(readings[:, 0] * np.log(self.on) + (1 - readings[:, 0]) * np.log1p(-self.on))


@dataclass(frozen=True, eq=False)
class Joint:
    """Correlated sensors."""

    mean: Floats
    covariance: Floats

    def log_density(self, readings: Floats) -> Floats:
        root = np.linalg.cholesky(self.covariance)
        z = (readings - self.mean) @ np.linalg.inv(root).T
        return np.asarray(-0.5 * (z * z).sum(axis=1) - np.log(np.diag(root)).sum())


Model = Gaussian | Counts | Switch | Joint


def evidence(normal: Model, fault: Model, readings: Floats) -> Floats:
    """Each tick's log-likelihood ratio. A missing reading adds 0, and none takes away more than any sum can hold."""
    ratio = fault.log_density(readings) - normal.log_density(readings)
    return np.clip(np.where(np.isnan(ratio), 0.0, ratio), -1e4, 1e4)


def divergence(fault: Model, normal: Model) -> float:
    """The mean evidence in one reading of the fault, taken with no earlier one."""
    match fault, normal:
        case Counts(rate), Counts(usual):
            return float(rate * np.log(rate / usual) - rate + usual)
        case Switch(on), Switch(usual):
            return float(on * np.log(on / usual) + (1 - on) * np.log((1 - on) / (1 - usual)))
        case Gaussian(), Gaussian():
            return divergence(*(Joint(np.array([m.mean]), np.array([[m.std**2]])) for m in (fault, normal)))
    assert isinstance(fault, Joint) and isinstance(normal, Joint)
    shift = fault.mean - normal.mean
    spread = np.trace(np.linalg.solve(normal.covariance, fault.covariance + np.outer(shift, shift)))
    volume = np.linalg.slogdet(fault.covariance)[1] - np.linalg.slogdet(normal.covariance)[1]
    return float(spread - len(shift) - volume) / 2


def cusum(steps: Floats) -> Floats:
    """S = max(0, S + step) at every tick, from S = 0."""
    total = np.cumsum(steps)
    return np.asarray(total - np.minimum(np.minimum.accumulate(total), 0))
