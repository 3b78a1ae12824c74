"""One plan in the kernel's tables: loading it, annealing it, and reading it back."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import Contingency
from ...grid.trees import grow_tree, spanning_forest, supplied_part
from ..kernel.annealing import CHECK, DO_WITHOUT, LOAD, WALK, act
from ..kernel.filling import blank_copy, problem_tables
from ..kernel.parameters import PER_LIMIT
from ..kernel.tables import MOST_OPERATIONS, Tables
from ..physics.solution import Solution
from ..terms import Decisions
from .parameters import COOLING, COOLING_STEPS, FAR_OFF, ON_REGRET

# Between two looks at the clock.
_MOST_WORK = 3_000_000
_SWITCHING = ["operated", "operations"]


class Chain:
    """Outputs stay as they are in the solution, and so does the reactive power of gens."""

    def __init__(
        self,
        blank: Tables,
        start: Solution,
        seed: int,
        active: Iterable[Contingency] = (),
        also_supplied: Sequence[int] = (),
        switchings: np.ndarray | None = None,
    ) -> None:
        """Only the ``active`` outages, and those of ``start``, are heeded in every move.

        The others may keep the ``switchings`` of an earlier chain, which can be hard to find again.
        """
        self.start, self.problem = start, start.problem.normal or start.problem
        self._g = g = blank_copy(blank)
        self._run, self._faults = g.run[0], list(self.problem.faults)
        self._run["random"], self._run["seeds"] = seed, 0
        self.losses = float(abs(start.problem.loss_price) @ abs(start.flow.losses))
        dearest = self.problem.variant_price.sum(axis=0).max(initial=0.0)
        self._run["penalty"] = self.hard_penalty = 2 * (max(dearest, self.losses) or 1) / PER_LIMIT
        """At which the slightest excess costs more than any purchase, or than all losses."""
        self._load_demand(also_supplied)
        self._load_equipment()
        if switchings is not None:
            g.outage[_SWITCHING] = switchings
        self._load_switchings(active)
        self.cost: float = act(g, LOAD, 0)
        """With its fines, and less what no move changes."""
        if regret := self.problem.regret:
            stage = g.stage[:, 0]
            stage["offset"] = stage["weight"] * (start.by_stage - stage["cost"])
            stage["offset"][self.problem.states.last] -= regret.with_foresight
            self._run["on_regret"] = np.random.default_rng(seed).choice(ON_REGRET)
            self.cost = act(g, WALK, 0)

    def _load_demand(self, also_supplied: Sequence[int]) -> None:
        g, problem, states = self._g, self.problem, self.problem.states
        demand = self.start.flow.net_demand[:, : len(states)]
        g.load["constant"], g.load["by_vm"], g.load["by_w"] = demand
        required = problem.nodes.required.copy()
        s, running = np.nonzero(self.start.decisions.output[: len(states)])
        required[states.stage[s], problem.injections.node[running]] = True
        # So is the hidden bus of an extended ward.
        np.logical_or.at(
            required, states.stage, (demand[0] != 0) & self.start.flow.live[: len(states)]
        )
        required[:, list(also_supplied)] = True
        if g.branch["stays_on"].any():
            required = states.precedes.T @ required
        g.place["is_required"] = g.place["is_needed"] = required

    def _load_equipment(self) -> None:
        g, problem, start = self._g, self.problem, self.start
        variant, parent = start.decisions.variant[: len(g.stage)], problem.states.parent
        gear, kit = g.gear["variant"], g.variant["kit"]
        # Branches that supply nothing are closed too, so that the loads of any stage have a way.
        plainest, is_allowed = g.offer["plainer"][:, problem.plain], g.offer["is_allowed"]
        price = problem.variant_price.sum(axis=0)[problem.plain]
        for t in problem.stages:
            cheapest = np.lexsort((price, ~is_allowed[t, plainest[t]]))
            rows = variant[t], variant.max(axis=0), problem.branches.present
            order = np.concatenate([*(np.flatnonzero(x != NONE) for x in rows), cheapest])
            tree = grow_tree(problem, spanning_forest(problem, dict.fromkeys(order.tolist())))
            g.place["parent"][t], g.place["via"][t] = tree.parent, tree.via
            before = plainest[t] if parent[t] == NONE else gear[parent[t]]
            gear[t] = np.where(start.equipped[t] == NONE, before, start.equipped[t])
            gear[t] = np.where(is_allowed[t, gear[t]], gear[t], g.offer["plainer"][t, gear[t]])
        # A new branch is of one type from its first use on, and in all that decide as one.
        is_used = start.equipped != NONE
        for t in problem.stages:
            follows = problem.states.precedes[t]
            model = np.flatnonzero(follows)[is_used[follows].argmax(axis=0)], np.arange(len(price))
            is_new = ~problem.is_built & ~is_used[t] & is_used[model] & is_allowed[t, gear[model]]
            gear[t, is_new] = gear[model][is_new]
            owned = kit[gear[t]] * (problem.is_built | is_used[t])
            gear[follows] = np.where(owned & ~kit[gear[follows]], gear[t], gear[follows])
        given = problem.owned_for(np.full(variant.shape, NONE), start.decisions.owned)
        for t, options in problem.requirements:  # A branch is paid for as if something used it.
            own = [k for k, x in enumerate(problem.variants.purchases) if options[0] in x]
            for b in problem.variants.branch[own[:1]]:
                g.gear["users"][t, b] += 1
                given[:, problem.needs[list(problem.branches.variants[b])].indices] = False
        g.stock["users"] = given

    def _load_switchings(self, active: Iterable[Contingency]) -> None:
        g, start, branches = self._g, self.start, self.problem.branches
        number, known = (
            {x: c for c, x in enumerate(self._faults)},
            start.problem.states.contingencies,
        )
        own = [number[x] for x in dict.fromkeys([*known, *active]) if x in number]
        g.note["active"][: len(own)], g.note["is_active"][own], self._run["actives"] = (
            own,
            1,
            len(own),
        )
        for c, fault in enumerate(known, len(g.stage)):
            tree, normal = start.trees[c], g.place["via"][fault.stage]
            opened = np.setdiff1d(start.trees[fault.stage].via, [NONE, *tree.via, *fault.dead])
            cuts = opened[tree.live[branches.tail[opened]] & tree.live[branches.head[opened]]]
            fed = tree.via[tree.order]
            operated = [*cuts, *fed[~np.isin(fed, normal)]][:MOST_OPERATIONS]
            if fault in number:
                outage = g.outage[number[fault], 0]
                outage["operated"][: len(operated)], outage["operations"] = operated, len(operated)

    @property
    def fines(self) -> float:
        """0 for a valid plan."""
        return float(self._run["fines"])

    @property
    def active(self) -> list[Contingency]:
        return [self._faults[c] for c in self._g.note["active"][: self._run["actives"]]]

    @property
    def switchings(self) -> np.ndarray:
        return self._g.outage[_SWITCHING].copy()

    @property
    def ties(self) -> np.ndarray:
        """(B,): the branches that could close a loop in the last stage."""
        via, branches = self._g.place["via"][-1], self.problem.branches
        is_reached = (via != NONE) | self.problem.nodes.is_source
        is_open = ~np.isin(np.arange(len(branches.tail)), via) & ~branches.is_standby
        return is_open & is_reached[branches.tail] & is_reached[branches.head]

    @property
    def feeders(self) -> np.ndarray:
        """(N,): each node's feeder in the last stage, by its first node. Busbars count from N."""
        parent, is_busbar = self._g.place["parent"][-1], self._g.node["is_busbar"]
        nodes = np.arange(len(parent))
        first = np.where((parent == NONE) | is_busbar[parent] | is_busbar, nodes, parent)
        for _ in range(len(parent).bit_length()):
            first = first[first]
        return first + len(parent) * is_busbar

    @property
    def spending(self) -> np.ndarray:
        """(B,): about what each branch's purchases cost."""
        g = self._g
        price = np.take_along_axis(g.offer["price"], g.gear["variant"], axis=1)
        return (price * (g.gear["users"] > 0) * (g.variant["kit"][g.gear["variant"]] > 0)).sum(
            axis=0
        )

    @property
    def broken(self) -> np.ndarray:
        """(B,): the branches at which a limit is broken without a fault."""
        place = self._g.place
        return np.isin(np.arange(len(self._g.branch)), place["via"][place["fine"] > 0])

    def soften(self, share: float) -> None:
        """Let limits be broken at this share of the usual penalty, for outputs to mend later."""
        self._run["penalty"] = share * self.hard_penalty

    def mend(self) -> None:
        """Buy what every state needs, after every outage."""
        self.cost = act(self._g, CHECK, 0)

    def anneal(
        self,
        region: np.ndarray,
        heat: float,
        work: int,
        clock: Clock,
        keeps: bool,
        without: Sequence[int] = (),
    ) -> None:
        """End at the best plan met. One of several regions ``keeps`` its first plan if that is.

        A large net is then too slow to check each time, so its outages alone call for that.
        The first branch ``without`` that can be spared has nothing as dear until it has cooled.
        """
        g, run = self._g, self._run
        g.note["seed"][: len(region)], run["seeds"] = region, len(region)
        run["heat"], is_barred = heat, False
        first, least, best = self.cost, self.cost if keeps else np.inf, g.memory.copy()
        actives = run["actives"]
        for branch in (x for x in without if not clock.expired):
            if is_barred := self._do_without(branch, work // COOLING_STEPS, best):
                break
        # A transformer's price sets the first heat, but it must end below that of a short line.
        offer = g.offer[-1, g.gear["variant"][-1, region]]["step"]
        last = np.median(offer[offer > 0]) if offer.any() else heat
        heats = [*np.geomspace(heat, min(heat, last) / COOLING, COOLING_STEPS), 0.0, 0.0]
        for step, heat_now in enumerate(heats):
            run["heat"], end = heat_now, run["work"] + work // COOLING_STEPS
            if is_barred and step > COOLING_STEPS // 2:
                g.offer["may_choose"], is_barred = g.offer["is_allowed"], False
            while run["work"] < end and not clock.expired:
                self.cost = act(g, WALK, min(end, run["work"] + _MOST_WORK))
            # Outages that bind only while it is hot would slow all later moves.
            is_due = not self._faults or not step % 4 or step >= COOLING_STEPS
            if not is_due or self.cost >= min(least, first if heat_now else np.inf):
                continue
            if self._faults or not keeps:
                self.mend()
            if self.cost < least:
                least, best, actives = self.cost, g.memory.copy(), run["actives"]
        g.memory[:] = best
        if run["actives"] > actives:
            self.mend()
        self.cost = act(g, WALK, 0)

    def _do_without(self, branch: int, work: int, before: np.ndarray) -> bool:
        """False, with the plan as ``before``, unless this work leads to one that is not far off."""
        g, own = self._g, list(self.problem.branches.variants[branch])
        most = self.cost + FAR_OFF * self.spending.sum()
        price = g.offer["price"][:, own].sum(axis=0)
        is_cheaper = price < price[g.gear["variant"][:, branch] - own[0]].max()
        g.offer["may_choose"][:, own] &= is_cheaper
        act(g, DO_WITHOUT, branch)
        if is_far_off := act(g, WALK, self._run["work"] + work) > most:
            g.memory[:], g.offer["may_choose"] = before, g.offer["is_allowed"]
        self.cost = act(g, WALK, 0)
        return not is_far_off

    def solution(self, active: Iterable[Contingency] = ()) -> Solution:
        """With its own active outages as contingencies. They come in the order of ``active``."""
        g, problem, old = self._g, self.problem, self.start.decisions
        own = set(self.active)
        faults = [x for x in dict.fromkeys([*active, *self.active]) if x in own]
        number, branches = {x: c for c, x in enumerate(self._faults)}, problem.branches
        rows = []
        for gear, place in zip(g.gear, g.place, strict=True):
            # What supplies nothing is left as it is today.
            is_idle = np.isin(np.arange(len(gear)), place["via"]) & (branches.present != NONE)
            is_on = gear["is_in_use"] | is_idle & (g.variant["kit"][gear["variant"]] == 0)
            rows.append(supplied_part(problem, np.where(is_on, gear["variant"], NONE)))
        rows += [self._restored(number[x], rows[x.stage]) for x in faults]
        problem, variant = problem.with_contingencies(faults), np.array(rows)
        owned = problem.owned_for(variant, g.stock["users"] > 0)
        return Solution(
            problem,
            Decisions(problem.renewed(variant, owned), owned, old.output[problem.states.normal]),
        )

    def _restored(self, c: int, normal: np.ndarray) -> np.ndarray:
        g, fault, outage = self._g, self._faults[c], self._g.outage[c, 0]
        variant, gear = normal.copy(), g.gear[fault.stage]
        left = None
        if fault.branch != NONE:
            key = int(gear["variant"][fault.branch]), fault.circuit
            left = self.problem.variants.survivors.get(key, key[0])
        is_off = fault.own != NONE and normal[fault.own] == NONE
        is_spared = is_off and not (fault.strikes_when_open and self._is_built(fault))
        if not is_spared and (left in (None, NONE) or is_off):
            variant[list(fault.dead)] = NONE
        variant[outage["operated"][: outage["operations"]]] = NONE
        closed = outage["holds"][: outage["held"]]
        variant[closed] = gear["variant"][closed]
        return supplied_part(self.problem, variant)

    def _is_built(self, fault: Contingency) -> bool:
        return self.problem.is_built[fault.own] or self._g.gear["users"][fault.stage, fault.own] > 0


def with_outages_failing(solution: Solution, weaker: Solution) -> Solution | None:
    """The plan with further contingencies: the outages that a weaker one fails, if any do."""
    blank = problem_tables(solution.problem.normal or solution.problem)
    (failing := Chain(blank, weaker, seed=0)).mend()
    if len(failing.active) == len(solution.problem.states.contingencies):
        return None
    (chain := Chain(blank, solution, 0, failing.active)).mend()
    found = chain.solution()
    return found if (found.decisions.owned == solution.decisions.owned).all() else None
