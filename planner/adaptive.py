"""The paper's two-threshold rule: follow a cheaper base policy, and above kappa pursue the leading fault."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge import kernel as k
from planner.choice import Choice
from planner.compiler import compile_program
from planner.cycles import best_cycle, guess_needs, search
from planner.jit import in_parallel
from planner.limit import Limit, find_limit
from planner.markov import best_markov
from planner.models import Floats
from planner.problem import Problem, cost_matrix, cycle_cost
from planner.pursuit import with_pursuit
from planner.schedule import Schedule
from planner.simulation import Bench, run_switches, standard_error
from planner.trial import try_out
from protocol.host.errors import InputError

_SHARES = (0.92, 0.8, 0.65, 0.48, 0.32, 0.2)  # Of the budget above the least possible, for the base policy.
_BATCHES = 8


@dataclass(frozen=True)
class _Candidate:
    base: Schedule
    schedule: Schedule
    threshold: float
    delay: float


def best_adaptive(
    problem: Problem,
    limit: Limit,
    over_markov: bool,
    epsilon: float | None,
    rng: np.random.Generator,
    progress: Callable[[str], None],
) -> Choice:
    """Try shares of the budget for the base policy, each with the least kappa that the rest pays for."""
    assert problem.false_alarm_every is not None
    plain = (
        best_markov(problem, limit, epsilon, rng).schedule if over_markov else best_cycle(problem, limit, rng, progress)
    )
    trial = try_out(problem, plain, rng, 0.5)
    threshold = trial.threshold

    def attempt(base: Schedule, fidelity: float, probing: bool, seconds: float) -> _Candidate | None:
        schedule = _cheapest_kappa(
            problem, with_pursuit(problem, limit, base, fidelity, probing), threshold, rng, seconds
        )
        if schedule is None:
            return None
        result = try_out(problem, schedule, rng, 2 * seconds, threshold)
        return _Candidate(base, schedule, result.threshold, result.delay)

    found = [attempt(plain, 1, False, 0.1)]
    least = float(cycle_cost(problem, limit.fallback[-1:])) if problem._matrix is None else 0.0
    for share in _SHARES if problem.budget else ():
        assert problem.budget is not None
        progress(f"trying a base policy with {share:.0%} of the budget")
        cheaper = dataclasses.replace(problem, budget=least + share * (problem.budget - least))
        if base := _base(cheaper, over_markov, epsilon, max(threshold * 0.4, 1), rng):
            found.append(attempt(base, 1, False, 0.1))
    progress("comparing ways to pursue a fault")
    leaders = sorted(filter(None, found), key=lambda each: each.delay)[:2]
    ways = ((1, False), (1, True), (0.7, False))
    found = [attempt(leader.base, *way, 0.25) for leader in leaders for way in ways]
    best = min(filter(None, found), key=lambda each: each.delay, default=None)
    if best and best.delay < trial.delay and (choice := _confirmed(problem, best, rng)):
        return choice
    return Choice(
        plain, warnings=("no way to pursue a fault beat the base policy within the budget, so it runs alone",)
    )


def measure_cost(
    bench: Bench, threshold: float, rng: np.random.Generator, seconds: float
) -> tuple[float, float, Floats]:
    """The mean cost a tick while all is normal, its standard error, and each action's share of the ticks."""
    costs = cost_matrix(bench.program.problem, bench.program.schedule.actions)
    ticks = math.ceil(seconds * 1e9 / bench.tick_time / _BATCHES / bench.length) * bench.length

    def batch(job: tuple[np.random.Generator, list[int]]) -> Floats:
        switches = np.zeros_like(costs)
        run_switches(
            bench.tables, bench.stream(threshold, job[0]), np.array([*job[1], ticks]), bench.untilted, switches
        )
        return switches / ticks

    positions = bench.positions(bench.random_starts(_BATCHES, rng)).tolist()
    batches = np.array(in_parallel(batch, zip(rng.spawn(_BATCHES), positions, strict=True)))
    means = np.array([each[each > 0] @ costs[each > 0] for each in batches])
    return float(means.mean()), standard_error(means), batches.mean(axis=0).sum(axis=0)


def _base(
    problem: Problem, markov: bool, epsilon: float | None, nats: float, rng: np.random.Generator
) -> Schedule | None:
    """A base policy has only to lift a statistic past kappa, so its cycle is tuned for a low climb."""
    try:
        limit = find_limit(problem)
        if markov:
            return best_markov(problem, limit, epsilon, rng).schedule
        return search(problem, limit, guess_needs(problem, nats), [], min(0.1 * len(problem._faults), 0.5), rng)[0]
    except InputError:
        return None


def _with_kappa(schedule: Schedule, kappa: float) -> Schedule:
    assert schedule.pursuit is not None
    return dataclasses.replace(schedule, pursuit=dataclasses.replace(schedule.pursuit, kappa=kappa))


def _cheapest_kappa(
    problem: Problem, schedule: Schedule, threshold: float, rng: np.random.Generator, seconds: float
) -> Schedule | None:
    """The schedule with the least kappa whose measured cost is within the budget, if one below the threshold is."""
    if problem.budget is None:
        return _with_kappa(schedule, min(1.0, threshold / 4))
    bench, budget = Bench(compile_program(problem, schedule)), problem.budget

    def affordable(kappa: float) -> bool:
        bench.memory[bench.memory[k.PURSUIT]] = bench.program.units(kappa)
        return measure_cost(bench, threshold, rng, seconds / 6)[0] <= budget

    low, high = 0.0, threshold
    if affordable(low):
        return schedule
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (low, middle) if affordable(middle) else (middle, high)
    return _with_kappa(schedule, high) if high < threshold else None


def _confirmed(problem: Problem, candidate: _Candidate, rng: np.random.Generator) -> Choice | None:
    """Raise kappa until the cost is within the budget by three standard errors and 0.3%, on a long fresh run."""
    assert candidate.schedule.pursuit is not None
    kappa, step = candidate.schedule.pursuit.kappa, 0.04
    while kappa < candidate.threshold:
        schedule = _with_kappa(candidate.schedule, kappa)
        cost, error, shares = measure_cost(Bench(compile_program(problem, schedule)), candidate.threshold, rng, 0.4)
        if problem.budget is None or cost + 3 * error <= 0.997 * problem.budget:
            return Choice(schedule, cost=float(f"{cost:.4g}"), shares=shares)
        kappa, step = kappa + step, step * 1.4
    return None
