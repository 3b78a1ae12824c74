"""A plan that someone else has made, as decisions of a problem."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from ..core.errors import Fault, raise_faults
from ..grid.arrays import NONE, Member, Setting
from ..inputs.purchase_rules import Named, named_purchases
from ..inputs.rules import WHOLE, one_of, value_faults
from ..results.data import PlanData
from ..results.states import net_at
from ..results.switching import BUILT_OPEN, switched_lines
from .measures.measure import Reading
from .measures.rules import Offers
from .terms import Decisions

_SWITCHING = {"stage": WHOLE, "line": WHOLE, "action": one_of("open", "close", BUILT_OPEN)}
Circuit = tuple[int, bool]
"""A line, and whether the cable beside it is meant."""


@dataclass(frozen=True)
class Given:
    """What is not named stays as it was in the stage before. A new line closes if it can."""

    purchases: list[Named] = field(default_factory=list)
    closed: dict[tuple[int, Circuit], bool] = field(default_factory=dict)
    """By year. So are the next two, with each transformer's index."""
    taps: dict[tuple[int, int], float] = field(default_factory=dict)
    set_points: dict[tuple[int, tuple[str, int]], float] = field(default_factory=dict)

    @classmethod
    def of_tables(cls, purchases: pd.DataFrame, switching: pd.DataFrame) -> "Given":
        named, closed = named_purchases(purchases), {}
        lacking = [x for x in _SWITCHING if x not in switching and len(switching)]
        raise_faults(Fault("switching", None, x, "the column is missing") for x in lacking)
        rows = dict(
            zip(switching.index, switching.filter(_SWITCHING).to_dict("records"), strict=True)
        )
        raise_faults(
            x for n, row in rows.items() for x in value_faults("switching", n, _SWITCHING, row)
        )
        twins = _added(purchases, "beside line ")
        for x in switching.filter(_SWITCHING).itertuples():
            circuit = twins.get(x.line, int(x.line)), x.line in twins
            closed[int(x.stage), circuit] = x.action == "close"
        return cls(named, closed)

    @classmethod
    def of_plan(cls, plan: PlanData, switching: pd.DataFrame | None = None) -> "Given":
        nets = {x: net_at(plan, x) for x in plan.stages}
        own = switched_lines(plan._net, nets) if switching is None else switching
        given = cls.of_tables(plan.investments, own)
        for x in plan.investments.itertuples() if switching is None else ():
            if (
                x.element == "line"
                and (line := _added(plan.investments, "beside line ").get(x.index)) is not None
            ):
                given.closed.setdefault((x.stage, (line, True)), True)
        moved = plan.tables.get("taps", pd.DataFrame({"trafo": []})).trafo.unique()
        given.taps.update({(y, x): net.trafo.tap_pos[x] for y, net in nets.items() for x in moved})
        in_line = _added(plan.investments, "regulator in line ")
        for x in plan.tables.get("regulation", pd.DataFrame()).itertuples():
            element = ("regulator", in_line[x.trafo]) if x.trafo in in_line else ("trafo", x.trafo)
            given.set_points[x.stage, element] = x.vm_set_pu
        return given

    @property
    def lines(self) -> set[int]:
        """Those that it switches."""
        return {line for _, (line, _) in self.closed}

    def decisions(self, reading: Reading, opens_loops: bool = True) -> Decisions:
        """With no output but what is always on."""
        problem, owned, variant = reading.problem, self._owned(reading), []
        closed: dict[Circuit, bool] = {}
        for t, year in enumerate(reading.states.years):
            for (when, circuit), is_closed in self.closed.items():
                closed |= {circuit: is_closed} if _stage(reading, when, "switching") == t else {}
            own = (
                self._variant(reading, b, year, owned[t], closed) for b in range(len(problem.plain))
            )
            variant.append(row := np.fromiter(own, int))
            before = variant[-2] if t else problem.branches.present
            for line in _making_loops(reading, row, closed, before) if opens_loops else ():
                closed[line, False] = False
        return problem.idle(np.array(variant), owned)

    def _owned(self, reading: Reading) -> np.ndarray:
        problem, offers, faults = reading.problem, Offers(reading.purchases), []
        owned, sites = np.zeros(problem.prices.owning.shape, bool), set()
        for year, element, index, option in self.purchases:
            if not (
                options := offers.preferring(
                    offers.named(element, index, option), "action", "parallel"
                )
            ):
                exists = index in reading.net[element].index
                cause = (
                    offers.lacking(element, index, option)
                    if exists
                    else f"the net has no such {element}"
                )
                faults.append(Fault(f"purchases, {element}", index, None, cause))
            elif (site := problem.site[options[0]]) in sites:
                faults.append(
                    Fault(f"purchases, {element}", index, None, "is bought more than once")
                )
            else:
                sites.add(site)
                needed = {options[0], reading.purchases[options[0]].needs} - {NONE}
                owned[_stage(reading, year, "purchases") :, list(needed)] = True
        raise_faults(faults)
        return owned

    def _variant(
        self, reading: Reading, b: int, year: int, owned: np.ndarray, closed: Mapping[Circuit, bool]
    ) -> int:
        problem = reading.problem
        members, options = problem.branches.members[b], problem.branches.variants[b]
        wanted = [_setting(reading, x, owned, closed) for x in members]
        if not any(x.on for x in wanted):
            return NONE

        def distance(k: int) -> tuple[int, float, float]:
            pairs, off = list(zip(members, problem.variants.settings[k], wanted, strict=True)), 0.0
            for member, x, _ in (y for y in pairs if y[1].on):
                element = member.element, member.index
                if x.set_point:
                    off += abs(x.set_point - self.set_points.get((year, element), 1.0))
                elif member.element == "trafo" and (year, member.index) in self.taps:
                    tap_pos = reading.assets[element].rows[x][0]["tap_pos"]
                    off += abs(tap_pos - self.taps[year, member.index])
            unlike = sum(
                (x.on, x.purchase, x.alone) != (y.on, y.purchase, y.alone) for _, x, y in pairs
            )
            return unlike, off, problem.variants.changes[k]

        return min(options, key=distance)


def _added(purchases: pd.DataFrame, start: str) -> dict[Any, int]:
    """By the index of each new element whose ``action`` so starts, the line that it is for."""
    rows = purchases.reindex(columns=["index", "action"]).astype({"action": str}).to_numpy()
    return {index: int(x.removeprefix(start)) for index, x in rows if x.startswith(start)}


def _stage(reading: Reading, year: int, table: str) -> int:
    """A study with no stages has one, which stands for any year."""
    years = reading.states.years
    if years == [1] or (year == 1 and year not in years):
        return 0
    if year not in years:
        raise_faults([Fault(table, None, "stage", f"the study has the stages {years}, not {year}")])
    return years.index(year)


def _setting(
    reading: Reading, member: Member, owned: np.ndarray, closed: Mapping[Circuit, bool]
) -> Setting:
    j = next((j for j in member.purchases if owned[j]), NONE)
    action = reading.purchases[j].action if j != NONE else ""
    is_on = member.is_on or action == "build"
    if member.element == "line":
        is_new = member.stays_on or reading.assets["line", member.index].is_candidate
        is_on = closed.get((member.index, False), is_on) and (j != NONE or not is_new)
    if action == "parallel":
        if closed.get((member.index, True), is_on):
            return Setting(True, j, alone=not is_on)
        j = NONE
    return Setting(True, j) if is_on else Setting(False)


def _making_loops(
    reading: Reading, variant: np.ndarray, closed: Mapping[Circuit, bool], before: np.ndarray
) -> Iterator[int]:
    """Open the new lines that would close a loop, unless they are told to close. Yields them."""
    branches, joined = reading.problem.branches, UnionFind()
    joined.union(*np.flatnonzero(reading.problem.nodes.is_source).tolist())
    told = [
        any((x.index, False) in closed and x.element == "line" for x in own)
        for own in branches.members
    ]
    is_free = (before == NONE) & ~np.array(told, bool)
    for b in sorted(np.flatnonzero(variant != NONE).tolist(), key=is_free.__getitem__):
        if is_free[b] and joined[branches.tail[b]] == joined[branches.head[b]]:
            variant[b] = NONE
            yield from (x.index for x in branches.members[b] if x.element == "line")
        joined.union(branches.tail[b], branches.head[b])
