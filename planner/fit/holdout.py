"""Choosing a sensor's model and margin, and the cap, by the false alarms on blocks that the fit did not see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrik

from planner.arrays import Floats
from planner.fit.densities import Model, cusum, evidence
from planner.fit.families import Family, Models
from planner.fit.samples import Sample, Samples

BLOCKS = 5
# The nats that a fault's own log must give before a sensor counts as differing. Chance gives a few.
_TELLING = 10.0
_STARTS = 12
_MUCH_QUICKER = 4


@dataclass(frozen=True)
class Choice:
    """The models for one sensor or joint group, with the ticks that it alone takes to find each logged fault.

    `excess` is how many more false alarms the held-out blocks raised than the target allows.
    """

    models: Models
    delays: dict[str, float]
    margin: float
    excess: int
    note: str


def candidate_caps(faults: int, target: float, rows: int) -> list[float | None]:
    """The caps to try, loosest first.

    Only a log as long as the target can show that glitches are rare enough to need none. Otherwise the loosest is
    half of the threshold's bound, so that one wild reading is not enough and two are.
    """
    loosest = round(float(np.log(faults * target)) / 2, 1)
    caps: list[float | None] = [max(loosest, 2.0), *(cap for cap in (4.0, 3.0, 2.0) if cap < loosest - 0.3)]
    return [None, *caps] if rows >= 2 * target else caps


def choose_cap(choices: Sequence[Sequence[Choice]]) -> int:
    """The loosest cap whose margins are nearly as small as any, given each sensor's choice under each cap."""
    costs = np.array([[np.log(choice.margin) + (choice.excess > 0) for choice in row] for row in choices])
    # Every sensor pays for a cap, and only the troubled one for its margin.
    return int(np.argmax(costs.mean(axis=0) <= costs.mean(axis=0).min() + 0.05))


def choose(samples: Samples, families: Sequence[Family], caps: Sequence[float | None], target: float) -> list[Choice]:
    """For each cap, the first family with the least margin that keeps the target, unless another does far better."""
    choices = _least_margins(samples, families[0], caps, target)
    for family in families[1:]:
        if samples.faults or any(choice.excess for choice in choices):
            rivals = _least_margins(samples, family, caps, target)
            choices = [new if _beats(new, old, samples) else old for old, new in zip(choices, rivals, strict=True)]
    return choices


def _beats(rival: Choice, holder: Choice, samples: Samples) -> bool:
    """Whether the rival is much quicker on the logged faults, or else quieter. Each excess alarm costs a delay."""
    never = {
        name: 2 * len(samples.faults[name].values) for name in samples.faults if name in rival.delays | holder.delays
    }
    if not never:
        return rival.excess < holder.excess
    new, old = (
        np.mean([np.log(choice.delays.get(name, ticks) * (1 + choice.excess)) for name, ticks in never.items()])
        for choice in (rival, holder)
    )
    return bool(new + np.log(_MUCH_QUICKER if rival.excess >= holder.excess else 1) < old)


def _least_margins(samples: Samples, family: Family, caps: Sequence[float | None], target: float) -> list[Choice]:
    readings = samples.normal.values
    whole = family.learn(readings)
    folds = [(family.learn(rest), block, _surprise(readings, rest)) for rest, block in _folds(readings)]
    rows = int(np.sum(~np.isnan(readings).any(axis=1)))
    # A log says little about alarms far rarer than its own length, so a rarer target is tested as if it were this.
    tested = min(target, 20 * rows)
    allowed = int(np.ceil(pdtrik(0.9, 2 * rows / tested)))
    limits = [np.inf if cap is None else cap for cap in caps]

    best: dict[int, tuple[int, float, list[str]]] = {}
    for margin in family.margins:
        unsettled = [at for at in range(len(caps)) if at not in best or best[at][0]]
        if not unsettled:
            break
        models = whole(margin)
        told = [name for name, model in models.logged.items() if _differs(models.normal, model, samples.faults[name])]
        level = level_for(len(told) + len(models.generic), tested)
        alarms = np.zeros(len(caps), dtype=int)
        for learnt, block, surprise in folds:
            # The final spread already includes this block's surprise, so the margin need not pay for all of it again.
            trial = learnt(margin * min(margin, surprise))
            faults = [*(trial.logged[name] for name in told), *trial.generic.values()]
            steps = [evidence(trial.normal, fault, block) for fault in faults]
            for at in unsettled:
                alarms[at] += _alarms(steps, limits[at], level)
        for at in unsettled:
            excess = max(int(alarms[at]) - allowed, 0)
            if at not in best or excess < best[at][0]:
                best[at] = excess, margin, told

    choices = []
    for at, (excess, margin, told) in best.items():
        models = whole(margin)
        level = level_for(len(samples.faults), target)
        delays = {
            name: _delay(models.normal, models.logged[name], samples.faults[name], limits[at], level) for name in told
        }
        choices.append(Choice(models, delays, margin, excess, family.note))
    return choices


def _folds(readings: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The readings without each block, and that block. Blocks are unbroken, so that a slow swing is held out whole."""
    for rows in np.array_split(np.flatnonzero(~np.isnan(readings).any(axis=1)), BLOCKS):
        block = slice(rows[0], rows[-1] + 1)
        rest = readings.copy()
        rest[block] = np.nan
        yield rest, readings[block]


def _surprise(readings: Floats, rest: Floats) -> float:
    """How many times wider the spread is with a block than without it, and at least 1."""
    return max(float(np.min(np.nanstd(readings, axis=0) / np.maximum(np.nanstd(rest, axis=0), 1e-100))), 1.0)


def level_for(faults: int, target: float) -> float:
    """About where calibration puts the threshold: the bound log(M gamma) is some seven times too careful."""
    return max(float(np.log(max(faults, 1) * target)) - 2, 2.0)


def _alarms(steps: Sequence[Floats], cap: float, level: float) -> int:
    """Alarms from any of the faults, counting one for each `level` that an excursion climbs, as a restart would."""
    if not steps:
        return 0
    highest = np.max([cusum(np.minimum(each, cap)) for each in steps], axis=0)
    calm = np.flatnonzero(highest < level / 2)
    return int((np.maximum.reduceat(highest, np.union1d(calm, [0])) // level).sum())


def _differs(normal: Model, fault: Model, sample: Sample) -> bool:
    """Whether the fault's own log speaks for it, and by more than a wild reading or two."""
    return bool(np.minimum(evidence(normal, fault, sample.values), _TELLING / 3).sum() > _TELLING - 1e-9)


def _delay(normal: Model, fault: Model, sample: Sample, cap: float, level: float) -> float:
    """Ticks to pass `level` on the fault's log: half from its onsets, where a sensor may lag, half from within."""
    steps = np.minimum(evidence(normal, fault, sample.values), cap)
    steps = np.tile(steps, 2)  # A late start runs on into the beginning.
    rows = len(sample.values)

    def ticks(start: int) -> float:
        passed = cusum(steps[start : start + rows]) > level
        return float(passed.argmax() + 1 if passed.any() else 2 * rows)

    onsets = sample.starts[:: len(sample.starts) // _STARTS + 1]
    within = np.linspace(0, rows, _STARTS, endpoint=False).astype(int)
    return float(np.median([ticks(start) for start in onsets]) + np.mean([ticks(start) for start in within])) / 2
