"""The highest value of each series in each stretch of ticks, in memory that does not grow with the log."""

import numpy as np

from planner.arrays import Floats

MOST_COLUMNS = 1024


class Envelope:
    """Each column covers `width` ticks. When the columns run out, pairs of them merge. NaN is no value."""

    def __init__(self, series: int) -> None:
        self.ticks = 0
        self.width = 1
        self._highs = np.full((MOST_COLUMNS, series), np.nan)

    @property
    def highs(self) -> Floats:
        """A row for each column of the plot."""
        return self._highs[: -(-self.ticks // self.width)]

    def add(self, values: Floats) -> None:
        """Take the next ticks: a row each."""
        start, self.ticks = self.ticks, self.ticks + len(values)
        while self.ticks > MOST_COLUMNS * self.width:
            merged = np.fmax(self._highs[::2], self._highs[1::2])
            self._highs = np.concatenate([merged, np.full_like(merged, np.nan)])
            self.width *= 2
        first, last = start // self.width, (self.ticks - 1) // self.width
        cuts = np.maximum(np.arange(first, last + 1) * self.width - start, 0)
        columns = self._highs[first : last + 1]
        np.fmax(columns, np.fmax.reduceat(values, cuts), out=columns)
