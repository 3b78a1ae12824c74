"""Moving a lateral, a load or a generator to other phases."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from ...grid.arrays import Purchase
from ...grid.equipment import Row
from ...grid.tables import write_rows
from ...inputs.candidates import CATALOGUE, candidates
from ...inputs.checks import listed
from ...inputs.net_checks import BUS_COLUMNS
from ...inputs.phasing import (
    ALL,
    BRANCHES,
    BYPASS,
    OPEN_PHASES,
    PHASES,
    SPLIT,
    bus_phases,
    cell,
    has_phases,
    live,
    phases_of,
)
from ...inputs.rules import NOT_NEGATIVE, optional
from ...inputs.schema import Column, Indices
from ...inputs.supply import source_buses
from ...validation.ac_loop import Nets
from ...validation.topology import Element
from ..terms import Decisions
from .measure import Measure, Reading

_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_AT_A_BUS = ("load", "sgen", "storage", "shunt", *_ASYMMETRIC)
MOVE_COST = Column(
    "ppl_phase_move_cost", ("line", "load", "sgen", *_ASYMMETRIC), optional(NOT_NEGATIVE)
)
# The work is done once, and nothing is renewed.
_LIFETIME_YEARS = 1000


def allow_phase_move(net: pandapowerNet, element: str, index: Indices, cost: Any) -> None:
    """Let a plan move these to other phases, at this cost each.

    ``element`` is ``"load"``, ``"sgen"``, ``"asymmetric_load"`` or ``"asymmetric_sgen"``, or
    ``"line"`` for a lateral with all that it feeds. What has three equal phases stays as it is.
    """
    MOVE_COST.write(net, element, index, cost)


def turned(conductors: str, turn: int) -> str:
    """One turn takes a to b, b to c and c to a."""
    return conductors.translate(str.maketrans(ALL, (ALL * 2)[turn : turn + len(ALL)]))


class Movable:
    """What can be moved in a net, and what moves with it."""

    def __init__(self, net: pandapowerNet, fixed: set[Element] | None = None) -> None:
        """What is ``fixed`` has profiles by phase, which a move would leave behind."""
        self._net, self._fixed, self.buses = net, fixed or set(), bus_phases(net)
        self.rows: dict[Element, Row] = {
            (x, index): row
            for x in (*BRANCHES, *_AT_A_BUS)
            for index, row in net[x].to_dict("index").items()
        }
        self._at_bus: dict[int, list[Element]] = defaultdict(list)
        graph = nx.MultiGraph([("grid", x) for x in source_buses(net)])
        graph.add_edges_from(
            net.switch[net.switch.et == "b"][["bus", "element"]].to_numpy().tolist()
        )
        for key, row in self.rows.items():
            first, *others = (row[x] for x in BUS_COLUMNS[key[0]])
            graph.add_edges_from((first, x) for x in others)
            for bus in first, *others:
                self._at_bus[bus].append(key)
        self._tree = nx.bfs_tree(graph, "grid")
        self._bridges = {frozenset(x) for x in nx.bridges(graph)} if has_phases(net) else set()

    def options(self, element: Element) -> dict[int, str]:
        """By number of turns."""
        row = self.rows[element]
        if not row["in_service"] or not self.members(element):
            return {}
        if element[0] in _ASYMMETRIC:
            powers = [(row[f"p_{x}_mw"], row[f"q_{x}_mvar"]) for x in ALL]
            own = "".join(x for x, power in zip(ALL, powers, strict=True) if any(power))
            if len(set(powers)) == 1:
                return {}
            bus = row["bus"]
        else:
            own = live(phases_of(element[0], row, self.buses)[0])
            bus = row["bus"] if "bus" in row else self._ends(row)[0]
            if len(own) == len(ALL):
                return {}
        # A new line may bring the phases that its bus lacks.
        feeding = (self.rows[x] for x in self._at_bus[bus] if x[0] == "line" and x != element)
        there = ALL if any(cell(x, CATALOGUE.name) for x in feeding) else self.buses[bus].phases
        return {
            n: f"to phase{'s' * (len(own) > 1)} {turned(own, n)}"
            for n in (1, 2)
            if set(turned(own, n)) <= set(there) and self.buses[bus].system != SPLIT
        }

    def _ends(self, line: Row) -> tuple[int, int]:
        """The nearer one first."""
        ends = line["from_bus"], line["to_bus"]
        return ends if self._tree.has_edge(*ends) else ends[::-1]

    def members(self, element: Element) -> list[Element]:
        """Itself and all that turns with it. None for a line that is not all that feeds its end."""
        found = [element]
        if element[0] == "line":
            ends = self._ends(self.rows[element])
            if frozenset(ends) not in self._bridges or not self._tree.has_edge(*ends):
                return []
            for bus in (queue := [ends[1]]):
                found += [("bus", bus), *self._at_bus[bus]]
                queue += [x for x in self._tree[bus] if self.buses[x].system != SPLIT]
        return list(dict.fromkeys(found)) if self._fixed.isdisjoint(found) else []

    def cells(self, element: str, row: Mapping[str, Any], turn: int) -> Row:
        """Those that change. A transformer's split-phase side has its own two legs."""
        if element in _ASYMMETRIC:
            pairs = zip(ALL, turned(ALL, turn), strict=True)
            return {
                x.format(b): row[x.format(a)] for a, b in pairs for x in ("p_{}_mw", "q_{}_mvar")
            }
        buses = (self.buses[row[x]] for x in BUS_COLUMNS[element])
        ends = [
            x if bus.system == SPLIT or sorted(x) == list(ALL) else turned(x, turn)
            for x, bus in zip(phases_of(element, row, self.buses), buses, strict=True)
        ]
        others = {
            x.name: turned(y, turn) for x in (OPEN_PHASES, BYPASS) if (y := cell(row, x.name))
        }
        return others | {PHASES.name: ends[0] if len(set(ends)) == 1 else "/".join(ends)}


class PhaseMoves(Measure):
    """The balanced equivalent cannot tell a move, so only the search by phase makes one."""

    def offer(self, reading: Reading) -> None:
        net = reading.net
        priced = {(x, i): y for x in MOVE_COST.elements for i, y in MOVE_COST.read(net, x).items()}
        if not (priced and reading.settings.get("unbalanced")):
            return
        self.movable = Movable(net, _shaped_by_phase(reading))
        self._moves: dict[int, tuple[int, list[Element]]] = {}
        for (element, index), cost in priced.items():
            if element == "sgen" and index in candidates(net, element):
                continue
            members = self.movable.members((element, index))
            for turn, name in self.movable.options((element, index)).items():
                move = Purchase(element, index, name, "move", cost, _LIFETIME_YEARS)
                if element == "line":
                    bus = next(x for kind, x in members if kind == "bus")
                    move = Purchase(
                        "lateral", index, name, "move", cost, _LIFETIME_YEARS, places=(bus,)
                    )
                self._moves[reading.add_purchase(move)] = turn, members

    def turns(self, reading: Reading, owned: np.ndarray) -> dict[Element, int]:
        """Of a move within another, the inner one says where its elements end."""
        bought = [
            j for j in np.flatnonzero(owned).tolist() if reading.purchases[j].action == "move"
        ]
        moves = sorted((self._moves[j] for j in bought), key=lambda x: -len(x[1]))
        return {element: turn for turn, members in moves for element in members}

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        if not (turns := self.turns(reading, decisions.owned[stage])):
            return
        twins = {x: y for x, y in reading.written_as(decisions).items() if x[0] == "line"}
        turns |= {x: turns[y] for x, y in twins.items() if y in turns and x[1] in net.line.index}
        changes: dict[str, dict[int, Row]] = defaultdict(dict)
        for (element, index), turn in turns.items():
            if element == "bus":
                changes[element][index] = {
                    PHASES.name: turned(self.movable.buses[index].phases, turn)
                }
            else:
                # A regulator has moved one of its line's ends to a new bus.
                ends = self.movable.rows[twins.get((element, index), (element, index))]
                row = net[element].loc[index].to_dict() | {x: ends[x] for x in BUS_COLUMNS[element]}
                changes[element][index] = self.movable.cells(element, row, turn)
        for element, rows in changes.items():
            write_rows(net, element, rows)

    def listed_as(self, reading: Reading, decisions: Decisions) -> dict[int, dict[str, Any]]:
        bought = np.flatnonzero(decisions.ever_owned).tolist()
        return {j: {"element": "line"} for j in bought if reading.purchases[j].element == "lateral"}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        offered = (
            x for x in _shaped_by_phase(reading) if x[1] in MOVE_COST.read(reading.net, x[0])
        )
        if names := sorted(f"{element} {index}" for element, index in offered):
            yield f"These have profiles by phase, so no move was tried for them: {listed(names)}."


def _shaped_by_phase(reading: Reading) -> set[Element]:
    profiles = (reading.settings.get("profiles") or {}).items()
    return {
        (x, n) for (x, y), table in profiles if x in _ASYMMETRIC and y != "scaling" for n in table
    }
