"""No load is fed through a line that lacks its phase. The power flow by phase confirms that."""

from dataclasses import replace

import numpy as np

from ...core.clock import Clock
from ...inputs.phasing import ALL, bus_phases, live, phases_of
from ..measures.measure import Reading
from ..paths import Phasing
from ..problem import Problem
from .check import Check, Checked, Known


def _bits(conductors: str) -> int:
    return sum(1 << ALL.index(x) for x in live(conductors))


class Laterals(Check):
    def __init__(self, reading: Reading) -> None:
        net, problem, buses = reading.net, reading.problem, bus_phases(reading.net)
        needed = np.zeros(len(problem.nodes.is_source), int)
        for element in ("load", "sgen", "storage"):
            for row in net[element][net[element].in_service.astype(bool)].to_dict("records"):
                if (node := problem.nodes.of_bus.get(row["bus"])) is not None:
                    needed[node] |= _bits(phases_of(element, row, buses)[0])
        given, taken = (
            np.zeros(len(problem.variants.branch), int),
            np.zeros(len(problem.plain), int),
        )
        for k, b in enumerate(problem.variants.branch.tolist()):
            for member, x in zip(
                problem.branches.members[b], problem.variants.settings[k], strict=True
            ):
                asset = reading.assets.get((member.element, member.index))
                if member.element not in ("line", "trafo") or asset is None:
                    given[k] = -1
                    continue
                for row in asset.rows.get(x, [asset.row] * x.on):
                    first, second = map(_bits, phases_of(member.element, row, buses))
                    given[k] |= second
                    taken[b] |= first * (first != second)
        self._phasing = Phasing(needed, given, taken)

    def added_to(self, problem: Problem, known: Known) -> Problem:
        return replace(problem, phasing=self._phasing)

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        pass
