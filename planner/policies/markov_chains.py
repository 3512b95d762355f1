"""Where a finite Markov chain spends its time."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from planner.arrays import Floats, Ints


def components(edges: Any) -> list[Ints]:
    """The largest sets of states in which each can reach every other, and itself."""
    graph = csr_array(edges > 0)
    count, labels = csgraph.connected_components(graph, connection="strong")
    parts = [np.flatnonzero(labels == label) for label in range(count)]
    return sorted((part for part in parts if len(part) > 1 or graph[part[0], part[0]]), key=lambda part: int(part[0]))


def recurrence_classes(transitions: Floats) -> list[Ints]:
    """The components that the chain never leaves."""
    edges = transitions > 0
    return [part for part in components(edges) if edges[part].sum() == edges[np.ix_(part, part)].sum()]


def stationary(transitions: Floats, initial: Floats | None = None) -> Floats:
    """The long-run share of each state. With several recurrence classes it depends on `initial`: uniform by default."""
    size = len(transitions)
    arrived = np.full(size, 1 / size) if initial is None else initial
    classes = recurrence_classes(transitions)
    passing = np.setdiff1d(np.arange(size), np.concatenate(classes))
    if len(passing):
        visits = np.linalg.solve(np.eye(len(passing)) - transitions[np.ix_(passing, passing)].T, arrived[passing])
        arrived = arrived + visits @ transitions[passing]
    shares = np.zeros(size)
    for part in classes:
        shares[part] = arrived[part].sum() * _eliminate(transitions[np.ix_(part, part)])
    return shares


def _eliminate(matrix: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's elimination. It never subtracts, so a chain that rarely moves stays exact."""
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    shares = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        shares[state] = shares[:state] @ matrix[:state, state]
    return np.asarray(shares / shares.sum())
