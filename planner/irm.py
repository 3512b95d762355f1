"""The paper's iterative rank minimisation (Sun and Dai's) for the memoryless policy."""

import warnings

import numpy as np

from planner.menu import Menu
from planner.models import Floats
from protocol.host.errors import InputError

MAX_ACTIONS = 64

_OMEGA = 2.0
_SMALL = 1e-5
_STEPS = 30


def rank_minimised(menu: Menu, budget: float | None) -> Floats | None:
    """Odds q, from Q = q q' relaxed to Q >= 0, Q 1 = q and trace(C Q) <= budget. None if a step is infeasible.

    Step k adds omega**k * r to the objective, with r I - V' Q V >= 0, where V holds the eigenvectors of all but the
    largest eigenvalue of the last Q. It stops once r is small, so that Q has rank one.
    """
    import cvxpy as cp

    size = len(menu.actions)
    if size > MAX_ACTIONS:
        raise InputError(f"rank minimisation takes at most {MAX_ACTIONS} actions, not {size}; use the default solver")
    if size == 1:
        return np.ones(1)
    square, odds = cp.Variable((size, size), PSD=True), cp.Variable(size, nonneg=True)
    z, r = cp.Variable(), cp.Variable()
    constraints = [cp.sum(odds) == 1, square @ np.ones(size) == odds, menu.nats.T @ odds + z >= 0]
    if budget is not None:
        constraints.append(cp.trace(menu.costs @ square) <= budget)
    program = cp.Problem(cp.Minimize(z), constraints)
    for step in range(1, _STEPS):
        with warnings.catch_warnings(action="ignore"):  # An inaccurate step is judged by the finished policy's cost.
            try:
                program.solve(solver=cp.SCS, eps=1e-6, max_iters=2000)
            except cp.SolverError:
                return None
        if square.value is None:
            return None
        if step > 1 and r.value < _SMALL:
            break
        minor = np.linalg.eigh(square.value)[1][:, :-1]
        rank = r * np.eye(size - 1) - minor.T @ square @ minor >> 0
        program = cp.Problem(cp.Minimize(z + _OMEGA**step * r), [*constraints, rank])
    return np.asarray(np.maximum(odds.value, 0))
