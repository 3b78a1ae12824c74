"""The search on a large net: each part at its busbar's voltage, and the rest with them as loads."""

import copy
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...core.worker import Worker, WorkerError
from ...grid.arrays import NONE
from ...grid.trees import grow_tree
from ..options import Options
from ..parts import Part, split
from ..physics.limits import LOCAL_LIMITS
from ..physics.solution import Solution, better
from ..problem import Decisions, Problem
from .local_search import LocalSearch
from .needless_changes import without_needless_purchases
from .proposals import Proposer

# The parts and the rest change each other's voltages and loads, less in each pass.
_MOST_PASSES = 8
# A pass takes at most this share of the time that is left.
_PASS_SHARE = 0.6
# Parts are planned this far inside their voltage limits, in pu, so that they outlast such changes.
_ROOM = 2e-4
# Most parts are done long before their share of the time is, so each may take several shares.
_SHARES = 3
# A part is searched again once its busbar has moved by this much, in pu.
_MOVED = 1e-3
# From so many parts on, mending them on two cores makes up for starting a second process.
_MANY_PARTS = 20


def search_part(
    problem: Problem, options: Options, clock: Clock, start: Decisions, improves: bool
) -> Solution:
    search, given = LocalSearch(problem, options, clock), Solution(problem, start)
    if given.valid and (not improves or given.cost == problem.least_cost):
        return given
    if given.valid:
        search.best = without_needless_purchases(given, clock)
    search.start(start if start.owned.any() else None)
    if improves:
        search.run(np.inf)
    found = better(search.best, given) or given
    return without_needless_purchases(found, clock) if found.valid else found


def _share(waiting: int, improves: bool) -> float:
    """Of the time that is left, for the next part. Mending takes what it needs."""
    return min(_SHARES / waiting, 1.0) if improves else 1.0


def search_in_background(
    jobs: list[tuple[Problem, Decisions]], options: Options, deadline: float, improves: bool
) -> Iterator[Decisions]:
    for done, (problem, start) in enumerate(jobs):
        seconds = (deadline - time.time()) * _share(len(jobs) - done, improves)
        yield search_part(problem, options, Clock(seconds), start, improves).decisions


def search_by_parts(
    problem: Problem, options: Options, clock: Clock, earlier: Decisions | None
) -> Solution | None:
    """Only the search of the whole net can then move the ties between parts."""
    by_parts = _SearchByParts(problem, options, clock)
    found = by_parts.run(earlier)
    if clock.expired or (found.valid and (options.first_only or not by_parts.has_crossing_ties)):
        return found
    search = LocalSearch(problem, options, clock)
    search.best = found
    if not found.valid:
        search.start()
    search.run(np.inf)
    while search.has_trees_to_try and not clock.expired:
        search.step()
    return search.best


class _SearchByParts:
    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self._problem, self._options, self._clock = problem, options, clock
        self.best: Solution | None = None
        self.has_crossing_ties = False

    def run(self, earlier: Decisions | None) -> Solution:
        problem, clock = self._problem, self._clock
        now = Proposer(problem, np.random.default_rng(0), clock).today
        if earlier is not None:
            now = Solution(problem, replace(earlier, output=now.decisions.output))
        tree = grow_tree(problem, (now.decisions.variant != NONE).any(axis=0))
        self._rest, self._parts = split(problem, tree)
        within = sum(len(x.branches) for x in (self._rest, *self._parts))
        self.has_crossing_ties = within < len(problem.branches.tail)
        now = self._mended(now)
        searched = np.zeros(now.flow.w.shape)
        for _ in range(_MOST_PASSES):
            if not now.valid or self._options.first_only or clock.expired:
                break
            moved = abs(np.sqrt(abs(now.flow.w)) - searched).max(axis=0) > _MOVED
            was, searched = now, np.where(moved, np.sqrt(abs(now.flow.w)), searched)
            now = self._mended(self._improved(now, [x for x in self._parts if moved[x.nodes[0]]]))
            if now.cost > was.cost - self._options.allowance(was.cost):
                break
        return self.best or now

    def _at(self, part: Part, now: Solution, room: float = _ROOM) -> Problem:
        problem = part.fed_at(now.flow.w if now.flow.converged.all() else np.ones(now.flow.w.shape))
        for limit in (x for x in LOCAL_LIMITS.values() if x.at_nodes):
            problem = limit.tightened(problem, room)
        return problem

    def _rest_under(self, now: Solution, protects: bool) -> Problem:
        """The parts are its loads. Their busbars must not move so far that they break a limit.

        That goes only if it ``protects`` them, and not while they have yet to be sized.
        """
        rest, problem = self._rest, self._rest.problem
        demand, required = problem.nodes.demand.copy(), problem.nodes.required.copy()
        margins = {x.kind: x.margin(problem).copy() for x in LOCAL_LIMITS.values() if x.at_nodes}
        for part in self._parts:
            root, own = np.searchsorted(rest.nodes, part.nodes[0]), part.nodes[1:]
            demand[0, :, root] += now.flow.taken_by(own, part.nodes[0])
            required[:, root] |= part.problem.nodes.required[:, 1:].any(axis=1)
            for kind, margin in margins.items() if protects else ():
                lacks = now.excess[kind][:, own].max(axis=1) - now.excess[kind][:, part.nodes[0]]
                usual = LOCAL_LIMITS[kind].margin(problem)[:, root]
                margin[:, root] = np.fmax(
                    margin[:, root], usual + np.where(np.isfinite(lacks), lacks, 0)
                )
        nodes = replace(problem.nodes, demand=demand, required=required)
        return replace(problem, nodes=nodes, margins=problem.margins | margins)

    def _mended(self, now: Solution) -> Solution:
        """Size whatever breaks a limit: first the rest, since its voltages feed the parts."""
        for count in range(_MOST_PASSES):
            if now.valid or self._clock.expired:
                break
            decisions, rest = copy.deepcopy(now.decisions), self._rest
            # A part that it could not mend itself needs a better voltage.
            problem = self._rest_under(now, protects=count > 1)
            found = search_part(
                problem, self._options, self._part_clock(), rest.own(decisions), False
            )
            rest.write(found.decisions, decisions)
            now = Solution(self._problem, copy.deepcopy(decisions))
            is_broken = np.any(list(now.broken.values()), axis=(0, 1)) | ~now.flow.converged.all()
            broken = [x for x in self._parts if is_broken[x.nodes[1:]].any()]
            with self._searching(broken, now, decisions, self._part_clock(), improves=False):
                pass
            now = Solution(self._problem, decisions)
        self.best = better(self.best, now)
        if now.valid:
            self._clock.report(cost=now.cost)
        return now

    def _part_clock(self, share: float = 1.0) -> Clock:
        return self._clock.part(share * self._clock.remaining_s)

    def _improved(self, now: Solution, parts: list[Part]) -> Solution:
        decisions, clock = copy.deepcopy(now.decisions), self._part_clock(_PASS_SHARE)
        parts = [x for x in parts if x.own(decisions).owned.any() or x.problem.is_energy_priced]
        with self._searching(parts, now, decisions, clock, improves=True):
            problem, own = self._rest_under(now, protects=True), self._rest.own(decisions)
            found = search_part(
                problem, self._options, clock.part(clock.remaining_s * _PASS_SHARE), own, True
            )
            self._rest.write(found.decisions, decisions)
        return Solution(self._problem, decisions)

    @contextmanager
    def _searching(
        self, parts: list[Part], now: Solution, decisions: Decisions, clock: Clock, improves: bool
    ) -> Iterator[None]:
        """Search the parts, and write their plans into ``decisions``.

        A second process starts on them, and this one joins in after the ``with`` block.
        """
        jobs, worker = [(self._at(x, now), x.own(decisions)) for x in parts], None
        with ExitStack() as stack:
            if improves or len(jobs) >= _MANY_PARTS:
                deadline, worker = time.time() + clock.remaining_s, stack.enter_context(Worker())
                worker.start(search_in_background, jobs, self._options, deadline, improves)
            yield
            waiting = deque(zip(parts, jobs, strict=True))
            while waiting and not clock.expired:
                with suppress(WorkerError):
                    while worker and waiting and (plan := worker.take()) is not None:
                        waiting.popleft()[0].write(plan, decisions)
                if waiting:
                    share = clock.part(clock.remaining_s * _share(len(waiting), improves))
                    part, (problem, own) = waiting.pop()
                    found = search_part(problem, self._options, share, own, improves)
                    part.write(found.decisions, decisions)
