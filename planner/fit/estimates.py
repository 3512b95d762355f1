"""What a stretch of readings says about a sensor, and how far to trust it."""

from dataclasses import dataclass

import numpy as np

from planner.arrays import Floats
from planner.fit.densities import Gaussian

# Past this, a tick's step is too fine beside the sensor's range for a node's 15-bit readings.
MAX_AR1 = 0.999
_LAGS = (1, 2, 3, 4, 6, 8, 11, 16)
# Variance allowed for levels not yet seen, as a multiple of the variance between the log's quarters. A sensor that
# moves like a random walk shows about a third of the spread that a log eight times as long would.
_UNSEEN = 8.0


@dataclass(frozen=True)
class Moments:
    """A sensor's readings in brief.

    `core` is the spread that the middle half of them suggests. `steps` is half the mean squared change over each of
    `lags` ticks, and `wander` the variance between the means of long blocks. `memory` is the correlation of
    neighbouring readings, or 0 where chance explains it. `grain` is the spread that rounding adds, which counts twice:
    a coarse reading's tails are heavier than its spread suggests.
    """

    rows: int
    mean: float
    std: float
    core: float
    lags: Floats
    steps: Floats
    memory: float
    wander: float
    grain: float

    @property
    def doubt(self) -> float:
        """The factor that takes the spread three standard errors up."""
        return float(1 + 3 / np.sqrt(2 * self.rows))

    @property
    def drift(self) -> float:
        """The factor by which the sensor's whole normal range may exceed the part that the log shows."""
        return float(np.sqrt(1 + _UNSEEN * self.wander / self.std**2))

    @property
    def reach(self) -> float:
        """How far the level may stray by drift alone: about three standard deviations of a random walk's future."""
        return float(8 * np.sqrt(self.wander))

    def as_normal(self, *, lagged: bool) -> Gaussian:
        """The model for normal readings. Allowing for drift widens its range, and leaves its steps as they are."""
        std = float(np.hypot(self.std * self.drift, self.grain))
        return Gaussian(self.mean, std * self.doubt, self._ar1(std) if lagged else 0.0)

    def as_fault(self, *, lagged: bool) -> Gaussian:
        """The model for a fault's readings. Its steps are those of the shortest gaps, so that it is found at any."""
        ar1 = 0.0
        if lagged and self.memory:
            estimates = np.maximum(1 - self.steps[:2] / self.std**2, 0) ** (1 / self.lags[:2])
            ar1 = float(min(estimates[0], estimates.mean(), 0.9999))
        return Gaussian(self.mean, self.std * min(self.doubt, 1.1), ar1)

    def _ar1(self, std: float) -> float:
        """The highest correlation that predicts no better than the readings bear out, over any gap in `lags`.

        A smooth or held sensor is far more predictable over one tick than an AR(1) process with the same behaviour
        over ten, and the schedule may leave any gap.
        """
        if not len(self.lags) or not (self.memory or self.drift > 1.2):
            return 0.0
        noise = np.sqrt(self.lags / self.lags[0] / self.rows)
        correlations = 1 - (self.steps / (1 + noise) + self.grain**2) / std**2
        telling = np.minimum.accumulate(correlations) > 0.25
        telling[0] = True
        ar1 = np.min(np.maximum(correlations[telling], 0) ** (1 / self.lags[telling]))
        return float(min(ar1, MAX_AR1)) if ar1 > 0.05 else 0.0


def measure(column: Floats, least_std: float) -> Moments:
    """The moments of a column that holds at least one reading."""
    rows = np.flatnonzero(~np.isnan(column))
    values = column[rows]
    std = max(float(values.std()), least_std)
    spacing = int(np.median(np.diff(rows))) if len(rows) > 1 else 1
    lags, steps = [], []
    for lag in (spacing * lag for lag in _LAGS if 4 * lag <= len(rows)):
        changes = column[lag:] - column[:-lag]
        changes = changes[~np.isnan(changes)]
        if len(changes) >= len(rows) / 8:
            lags.append(lag)
            steps.append(max(float(changes @ changes) / len(changes) / 2, least_std**2))
    memory = 1 - steps[0] / std**2 if steps else 0.0
    if memory < max(0.05, 3 / np.sqrt(len(rows))):
        memory = 0.0
    # Several ways of cutting, so that the answer does not hang on where a swing happens to fall.
    cuts = [np.array_split(values, blocks) for blocks in (3, 4, 5) if blocks <= len(values)]
    wander = float(np.mean([np.var([block.mean() for block in cut]) for cut in cuts])) if cuts else 0.0
    mean, core = float(values.mean()), float(np.ptp(np.quantile(values, [0.25, 0.75])) / 1.349)
    return Moments(len(rows), mean, std, core, np.array(lags, float), np.array(steps), memory, wander, least_std)


def glitches(column: Floats) -> Floats:
    """The readings so far outside the rest that they would set the spread on their own; NaN elsewhere."""
    low, high = np.nanquantile(column, [0.01, 0.99])
    reach = 3 * (high - low) or np.inf
    return np.where((column < low - reach) | (column > high + reach), column, np.nan)


def shrunk_correlation(readings: Floats) -> tuple[Floats, float]:
    """The correlation matrix of complete rows, drawn toward the identity, and the share by which it was.

    The share is Schäfer and Strimmer's: the entries' sampling variance over their sum of squares.
    """
    centred = readings - readings.mean(axis=0)
    spread = centred.std(axis=0)
    z = centred / np.where(spread > 0, spread, 1)
    rows, width = z.shape
    correlation = z.T @ z / rows
    variance = ((z * z).T @ (z * z) / rows - correlation**2) / max(rows - 1, 1)
    apart = ~np.eye(width, dtype=bool)
    share = float(np.clip(variance[apart].sum() / max((correlation[apart] ** 2).sum(), 1e-12), 0.001, 1))
    return np.where(apart, (1 - share) * correlation, 1.0), share
