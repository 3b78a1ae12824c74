"""The genetic algorithm of Özyön, Yaşar and Temurtaş."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from ...core.clock import Clock
from .batch_flow import BatchFlow
from .chromosome import Encoding
from .problem import Problem, Solution
from .requirements import TOLERANCE, requirements
from .shortfalls import none_found
from .units import Schedule
from .verify import verify

# The article's rates: of crossover for a pair, and of mutation for a bit.
_CROSSOVER = 0.99
_MUTATION = 0.003
# Squared penalties, in multiples of the objective: missing a take by 10 %, or a limit by 1 % of
# its scale, doubles it. A take can be lighter, because it is settled at the end.
_TAKE_PENALTY = 1e2
_LIMIT_PENALTY = 1e4
# Each round is a Newton step towards an enforced take; a few reach the tolerance.
_SETTLING_ROUNDS = 8
# With little time left, only this many of the fittest are settled.
_SETTLED_WHEN_LATE = 3


@dataclass(frozen=True)
class _Scores:
    """Of each schedule in a stack. Without a power flow, the objective is infinite."""

    schedules: Schedule
    objective: np.ndarray
    penalty: np.ndarray
    keeps_limits: np.ndarray
    keeps_takes: np.ndarray

    @property
    def valid(self) -> np.ndarray:
        return self.keeps_limits & self.keeps_takes

    @property
    def best(self) -> np.intp:
        return np.where(self.valid, self.objective, np.inf).argmin()


def evolve(
    problem: Problem, clock: Clock, *, population: int, generations: int, seed: int
) -> Solution:
    """Breed schedules, and return the best that keeps every limit."""
    rng = np.random.default_rng(seed)
    encoding = Encoding(problem)
    bits = encoding.first_population(population, rng)
    incumbent, best_fitness = bits[:0], np.inf
    magnitude = float(abs(problem.accounts.objective(problem.first_guess()))) or 1.0
    for generation in range(1, generations + 1):
        started_s = clock.elapsed_s
        scores = _score(problem, encoding.decode(bits))
        fitness = scores.objective + magnitude * scores.penalty
        # Squared penalties let the fittest stray a little, so the best within limits is kept.
        within = np.where(scores.keeps_limits, fitness, np.inf)
        if within[best := within.argmin()] < best_fitness:
            incumbent, best_fitness = bits[[best]], within[best]
            if scores.keeps_takes[best]:
                clock.report(float(problem.accounts.bill(_pick(scores.schedules, best))))
        # Another generation must leave as long again for the last scoring.
        needed_s = 2 * (clock.elapsed_s - started_s)
        if len(incumbent) and clock.best_cost is None:
            needed_s += clock.reserve_s  # It becomes valid, and needs its check, once settled.
        is_late = clock.remaining_s <= needed_s
        if generation == generations or is_late or not bits.size:
            break
        bits = _next_generation(bits[np.argsort(fitness, kind="stable")], rng)

    # Each round of settling a whole population takes as long as a generation.
    if is_late or clock.remaining_s < _SETTLING_ROUNDS * (clock.elapsed_s - started_s):
        bits = bits[np.argsort(fitness, kind="stable")[:_SETTLED_WHEN_LATE]]
    scores = _settle_takes(problem, encoding.decode(np.vstack([bits, incumbent])))
    if not scores.valid.any():
        if is_late:
            raise clock.out_of_time()
        nearest = _pick(scores.schedules, scores.penalty.argmin())
        raise none_found(
            "The genetic algorithm found no schedule within the limits; method='ac' may. Its "
            "nearest breaks these",
            verify(problem, nearest).validation.violations,
        )
    note = (
        f"The best of {generation} generations of {population}, from seed {seed}. A genetic "
        "algorithm proves nothing, and gives no shadow prices."
    )
    return Solution(_pick(scores.schedules, scores.best), [note])


def best_valid(problem: Problem, schedules: list[Schedule]) -> Schedule | None:
    """The best of those that keep every limit, balanced by power flows faster than `verify`'s."""
    stack = Schedule(*np.stack([astuple(x) for x in schedules], axis=1))
    scores = _score(problem, stack)
    return _pick(scores.schedules, scores.best) if scores.valid.any() else None


def roulette_scores(count: int) -> np.ndarray:
    """The share of the wheel for ranks 1 to ``count``."""
    return 5 + np.round(95 * (np.arange(count, 0, -1) / count) ** 2)


def _next_generation(ranked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The elite, and children of single-point crossover with mutated bits."""
    count, length = ranked.shape
    wheel, pairs = roulette_scores(count), count // 2
    mothers, fathers = ranked[rng.choice(count, (2, pairs), p=wheel / wheel.sum())]
    cut = np.where(rng.random(pairs) < _CROSSOVER, rng.integers(1, length, pairs), length)
    head = np.arange(length) < cut[:, None]
    children = np.vstack([np.where(head, mothers, fathers), np.where(head, fathers, mothers)])
    children ^= rng.random(children.shape) < _MUTATION
    return np.vstack([ranked[:1], children[: count - 1]])


def _score(problem: Problem, schedules: Schedule) -> _Scores:
    schedules, voltage = BatchFlow(problem).run(schedules)
    limits, takes = [problem.network.excess(voltage)], [np.zeros((len(voltage), 1, 1))]
    for requirement in requirements(problem, schedules):
        (takes if requirement.kind == "enforced_take" else limits).append(requirement.excess)
    over, missed = (np.hstack([x.reshape(len(x), -1) for x in group]) for group in (limits, takes))
    solved = np.isfinite(voltage).all(axis=(1, 2))
    penalty = _LIMIT_PENALTY * (over**2).sum(axis=1) + _TAKE_PENALTY * (missed**2).sum(axis=1)
    return _Scores(
        schedules,
        objective=np.where(solved, problem.accounts.objective(schedules), np.inf),
        penalty=np.where(solved, penalty, np.inf),
        keeps_limits=solved & (over.max(axis=1) < TOLERANCE / 2),
        keeps_takes=missed.max(axis=1) < TOLERANCE / 2,
    )


def _settle_takes(problem: Problem, schedules: Schedule) -> _Scores:
    """Nudge each schedule until enforced takes are met exactly, which no penalty achieves.

    Units move in proportion to their room and to the fuel that a MW in the slack's place burns.
    """
    accounts, units = problem.accounts, problem.units
    enforced = [contract for contract in accounts.contracts if accounts.is_enforced(contract)]
    for contract in enforced * _SETTLING_ROUNDS:
        schedules, _ = BatchFlow(problem).run(schedules)
        p_mw = schedules.p_mw
        slope = np.zeros_like(p_mw)
        for unit, curve in contract.curves.items():
            slope[..., unit] = curve.slope(p_mw[..., unit]) * accounts.hours
        slope -= units.sign * slope[..., units.is_slack].mean(axis=-1, keepdims=True)
        missing = (contract.min_take - accounts.total(contract, schedules))[:, None, None]
        limit = np.where(slope * missing > 0, units.p_mw.high, units.p_mw.low)
        direction = slope * np.where(units.is_slack, 0.0, abs(limit - p_mw))
        gain = np.maximum((slope * direction).sum(axis=(1, 2), keepdims=True), 1e-12)
        schedules = replace(schedules, p_mw=units.p_mw.clip(p_mw + direction * missing / gain))
    return _score(problem, schedules)


def _pick(schedules: Schedule, number: np.intp) -> Schedule:
    return Schedule(*(values[number] for values in astuple(schedules)))
