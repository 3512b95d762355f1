"""Lays a proven image out as the flat array of words that `edge.kernel` walks."""

from array import array

from edge import kernel as k
from protocol.proof import CURVE, LAGGED, TABLE

TYPE_CHECKING = False

if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from protocol.image import Image

_HIGHEST = (1 << 30) - 1


def load(image: "Image") -> "array[int]":
    """The kernel's memory for `image`, with its state all zero."""
    m = array("i")
    _put(m, [0] + image.limits[:4])
    _put(m, [0] * (k.FAULTS - len(m)))
    for _ in image.faults:
        _put(m, (k.HALF, 0, 0, 0, 0))
    m[k.STRIDE] = m[k.END] = len(image.sensors)
    m[k.FAULTS_END] = len(m)
    lasts = [_put(m, (0, 0)) if group[0] == LAGGED else 0 for group in image.groups]
    m[k.INPUTS] = _put(m, [0] * max([2] + [len(group[1]) for group in image.groups]))

    groups = [_group(m, lasts[i], *group) for i, group in enumerate(image.groups)]
    actions = []
    for action in image.actions:
        faults = {term[0] for group in action for terms in image.groups[group][3] for term in terms}
        actions.append(_put(m, [groups[group] for group in action] + [0] + [_fault(f) for f in sorted(faults)] + [0]))
    m[k.ACTIONS] = _put(m, actions)

    choices = []
    for targets, bounds in image.choices:
        choices.append(len(m))
        for pair in zip(bounds + [_HIGHEST], targets):
            _put(m, pair)
    m[k.RANDOM] = len(choices)
    m[k.RUNS] = len(m)
    for i, run in enumerate(image.runs):
        _put(m, (run[0], run[1], choices[i % len(choices)] if choices else (i + 1) % len(image.runs)))

    if image.pursuit:
        kappa, chases, routes, probes = image.pursuit
        words = [kappa, len(actions), _put(m, routes) if routes else 0, len(probes), _put(m, probes)]
        for row in chases:
            words += [_put(m, row), int(len(row) > 1)]
        m[k.PURSUIT] = _put(m, words)
    return m


def _group(m: "array[int]", last: int, kind: int, inputs: "list[int]", keys: "Any", variants: "Any") -> int:
    spared = kind == CURVE and len(variants) > 2
    lists = [_terms(m, terms) for terms in (variants if kind == LAGGED else variants[1:] if spared else ())]
    _put(m, lists[::-1] if spared else [0] * len(inputs))
    if kind == LAGGED:
        inputs = inputs * 2  # The last reading takes the second place.
    address = _put(m, [kind, len(inputs) - 1] + inputs)
    if kind == LAGGED:
        m.append(last)
        for pair in zip(keys + [_HIGHEST], lists):
            _put(m, pair)
    elif kind == TABLE:
        cells = 1
        for edges in keys:
            _put(m, [len(edges) + 1] + edges + [_HIGHEST])
            cells *= len(edges) + 1
        m.append(cells)
        for row in variants[0]:
            _put(m, [_fault(row[0])] + [value + k.HALF for value in row[1:]])
        m.append(0)
    else:
        _terms(m, variants[0])
    return address


def _terms(m: "array[int]", terms: "list[list[int]]") -> int:
    address = len(m)
    for term in terms:
        _put(m, [_fault(term[0]), term[1] + k.HALF] + term[2:5] + [term[5] + k.HALF] + term[6:])
    m.append(0)
    return address


def _fault(index: int) -> int:
    return k.FAULTS + k.FAULT_WORDS * index


def _put(m: "array[int]", words: "Iterable[int]") -> int:
    address = len(m)
    for word in words:
        m.append(word)
    return address
