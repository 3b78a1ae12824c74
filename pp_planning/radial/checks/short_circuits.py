"""A plan's short-circuit currents. Where one fails, paths' impedances get limits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...validation.short_circuits import fault_currents, short_circuit_violations
from ...validation.verdict import violation_table
from ..measures.measure import Reading
from ..paths import FaultLevels
from ..problem import Problem
from .check import Check, Checked, Known

# IEC 60909: the voltage factors for the highest and the lowest current, and a conductor's warming.
_FACTORS, _PER_KELVIN = {"max": 1.1, "min": 1.0}, 0.004
# A limit is aimed this share inside, and twice as far after each failure.
_FIRST_SAFETY = 1e-4


class ShortCircuits(Check):
    """The current is taken as inverse to the impedance, at the ratio that `calc_sc` last showed."""

    is_complete = knows_all_states = False

    def __init__(self, reading: Reading) -> None:
        net, problem = reading.net, reading.problem
        count, self._failures = len(problem.nodes.is_source), 0
        of_source = np.zeros((2, count), complex)
        for x in net.ext_grid[net.ext_grid.in_service].to_dict("records"):
            for n, (case, factor) in enumerate(_FACTORS.items()):
                mva, rx = x.get(f"s_sc_{case}_mva", np.nan), x.get(f"rx_{case}", np.nan)
                if x["bus"] in problem.nodes.of_bus and np.isfinite(mva + rx):
                    z = factor * reading.base_mva / mva * (rx + 1j) / abs(rx + 1j)
                    of_source[n, problem.nodes.of_bus[x["bus"]]] = z
        kelvin = net.line.reindex(columns=["endtemp_degree"]).endtemp_degree.fillna(20.0) - 20
        firsts = (x[0] for x in problem.branches.members)
        heat = [_PER_KELVIN * kelvin[x.index] if x.element == "line" else 0.0 for x in firsts]
        self._levels = FaultLevels(
            of_source, np.array(heat), np.zeros(count), np.full(count, np.inf)
        )

    @property
    def is_relaxation(self) -> bool:
        return not self._failures

    def added_to(self, problem: Problem, known: Known) -> Problem:
        return replace(problem, fault_levels=self._levels) if self._failures else problem

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        problem, variant, tables = found.reading.problem, found.solution.decisions.variant, []
        for t, year in enumerate(problem.states.years):
            currents = fault_currents(found.states(t)[0].net)
            found.add(violation_table(list(short_circuit_violations(currents, year))))
            z = self._levels.impedances(problem.variants, found.solution.trees[t], variant[t])
            node = (
                currents.bus.map(found.reading.node_of_bus(found.solution.decisions))
                .fillna(NONE)
                .astype(int)
            )
            at_limit = (
                abs(z[(currents.case == "min").astype(int), node])
                * currents.ikss_ka
                / currents.limit_ka
            )
            tables.append(currents.assign(stage=year, node=node, z=at_limit))
        table = pd.concat(tables, ignore_index=True)
        found.tables["short_circuits"] = table[["stage", *currents]]
        if len(found.violations) and not found.to_the_end:
            self._learn(table.dropna(subset="z"))
            found.has_learnt = True

    def _learn(self, table: pd.DataFrame) -> None:
        self._failures += 1
        safety, levels = _FIRST_SAFETY * 2.0**self._failures, self._levels
        least, most = np.zeros(len(levels.least)), np.full(len(levels.most), np.inf)
        for case, own in table.groupby("case"):
            if case == "max":
                np.maximum.at(least, own.node, own.z * (1 + safety))
            else:
                np.minimum.at(most, own.node, own.z * (1 - safety))
        if self._failures > 3:  # Or two plans might take turns.
            least, most = np.maximum(least, levels.least), np.minimum(most, levels.most)
        self._levels = replace(levels, least=least, most=most)
