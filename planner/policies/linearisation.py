"""A local method for the memoryless policy whose budget is not convex: linear programs, from many starts."""

import highspy
import numpy as np
from scipy import optimize

from planner.arrays import Floats

_RANDOM_STARTS = 150


class Linearised:
    """The iid program with its budget replaced by the tangent at a point.

    On/off switching costs are concave, so they lie below every tangent: each solution keeps the true budget, and is
    the next point. HiGHS is called directly, since only one row changes and it restarts from its last basis.
    """

    def __init__(self, nats: Floats, costs: Floats, budget: float) -> None:
        self._nats, self._costs, self._budget = nats / nats.max(axis=0).min(), costs, budget
        size = len(costs)
        self._columns = np.arange(size + 1, dtype=np.int32)
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.addVars(size + 1, np.zeros(size + 1), np.full(size + 1, np.inf))
        highs.changeColCost(size, -1)
        highs.addRow(1, 1, size, self._columns[:-1], np.ones(size))
        for column in self._nats.T:
            highs.addRow(0, np.inf, size + 1, self._columns, np.r_[np.minimum(column, 1e12), -1])

    def best(self, rng: np.random.Generator, concave: bool) -> Floats | None:
        """The best local optimum from each single action and from random mixtures of a few."""
        size = len(self._costs)
        starts = list(np.eye(size)[np.argsort(np.diag(self._costs), kind="stable")[:256]])
        for _ in range(_RANDOM_STARTS):
            starts.append(np.bincount(rng.integers(size, size=4), rng.dirichlet(np.ones(4)), size).astype(float))
        found = sorted((odds for odds in map(self._climb, starts) if odds is not None), key=self._rate, reverse=True)
        if not concave:  # Steps stall where the boundary curves inward, so a general method finishes the best.
            found += [odds for odds in map(self._polish, found[:4]) if odds is not None]
        return max(found, key=self._rate, default=None)

    def _rate(self, odds: Floats) -> float:
        return float((odds @ self._nats).min())

    def _excess(self, odds: Floats) -> float:
        return float(odds @ self._costs @ odds) - self._budget * (1 + 1e-9)

    def _climb(self, odds: Floats) -> Floats | None:
        best = odds if self._excess(odds) <= 0 else None
        for _ in range(60):
            target = self._solve(odds)
            if target is None or (best is None and self._excess(target) > 0):
                if best is not None:
                    break
                # No point under this tangent is affordable: move toward the cheapest action by it.
                odds = (odds + np.eye(len(odds))[(self._costs @ odds).argmin()]) / 2
                best = odds if self._excess(odds) <= 0 else None
                continue
            if best is not None:
                target = self._toward(best, target)
                if self._rate(target) <= self._rate(best) * (1 + 1e-7):
                    break
            odds = best = target
        return best

    def _toward(self, start: Floats, target: Floats) -> Floats:
        """`target`, or the last affordable point on the way there."""
        if self._excess(target) <= 0:
            return target
        share = optimize.brentq(lambda t: self._excess(start + t * (target - start)), 0, 1)
        point: Floats = start + max(share - 1e-9, 0) * (target - start)
        return point if self._excess(point) <= 0 else start

    def _solve(self, at: Floats) -> Floats | None:
        highs, slope = self._highs, self._costs @ at
        highs.addRow(-np.inf, self._budget + float(at @ slope), len(at), self._columns[:-1], 2 * slope)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        odds = np.maximum(highs.getSolution().col_value[:-1], 0) if solved else None
        highs.deleteRows(1, np.array([highs.getNumRow() - 1], np.int32))
        return odds

    def _polish(self, start: Floats) -> Floats | None:
        last = np.eye(len(start) + 1)[-1]
        rates = np.column_stack([self._nats.T, -np.ones(self._nats.shape[1])])
        result = optimize.minimize(
            lambda x: (-x[-1], -last),
            np.r_[start, self._rate(start)],
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0),
            constraints=[
                optimize.LinearConstraint(1 - last, 1, 1),
                optimize.LinearConstraint(rates, 0),
                {
                    "type": "ineq",
                    "fun": lambda x: -self._excess(x[:-1]),
                    "jac": lambda x: np.r_[-2 * self._costs @ x[:-1], 0],
                },
            ],
        )
        odds = np.maximum(result.x[:-1], 0)
        return self._toward(start, odds / odds.sum()) if result.success else None
